"""Storage and products for a sparse tensor of any order, shape and skew.

The cells are kept once for each mode, sorted by that mode. An output row is then summed in registers, and no two
threads write it. Short modes are first merged into a *group*, which is stored as one mode. Where fibres are long, the
fibres are kept for each mode in place of the cells. A *record* is the row of 32-bit words that holds one cell or fibre.

``plan`` makes those choices, ``building`` sorts the records, ``sorted`` holds one order of them, and ``tensor``
multiplies.
"""
