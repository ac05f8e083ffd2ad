"""Numba kernels: arrays and scalars in, arrays out.

Kernels check nothing. Their callers in ``tensors`` and ``solver`` own every shape and index.
"""
