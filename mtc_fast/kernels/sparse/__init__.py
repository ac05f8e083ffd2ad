"""Kernels over the cells of a sparse tensor of any order.

A cell is a *record* of 32-bit words: its index in each mode but the one that it is sorted by, and then its value. The
value is a float64, of which only the upper word is kept if every lower word is zero, as it is for counts up to two
million. A fibre is a cell of value 1, whose last index is its number. The factor of that mode is each fibre's sum.

Order, rank and the width of a record are all known only at run time, so each kernel is compiled once.
"""
