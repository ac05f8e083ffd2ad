"""Decompositions of a caller's tensor. Nowcasts use none of this.

``inplace`` reads a dense tensor without a copy, ``sparse`` sorts a sparse one first, and ``prepare`` chooses the
storage. ``products`` is the MTTKRP (matricised tensor times Khatri-Rao product). ``classic`` holds the algorithms that
the backends reproduce, and ``nonnegative`` is our own. A tensor's *energy* is the sum of its squared cells.
"""
