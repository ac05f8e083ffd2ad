"""Decompositions of a caller's tensor. Nowcasts use none of this.

A dense tensor is read ``inplace``, and a ``sparse`` one is sorted first. ``prepare`` chooses, and ``products`` is the
MTTKRP. ``classic`` holds the algorithms that the backends reproduce, and ``nonnegative`` is our own.
"""
