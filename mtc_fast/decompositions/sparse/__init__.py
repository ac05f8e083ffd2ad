"""A sparse tensor of any order, shape and skew.

The cells are kept once for each mode, sorted by it, so an output row is summed in registers and no two threads write
it. Short modes are first merged into one, and where fibres are long it is they that are kept for each mode.
``plan`` makes those choices, ``sorted`` holds one order of the records, and ``tensor`` multiplies.
"""
