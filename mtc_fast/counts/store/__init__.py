"""The counts' store: a `Matrix` of dense ``tiles`` and of compressed ``rows``, and the ``packing`` that chooses.

Its rows stand for a tensor's leading modes, and its columns for the others. One pass, ``X @ H``, then serves the MTTKRP
of every row mode, and ``X.T @ P`` that of every column mode.
"""
