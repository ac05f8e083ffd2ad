"""The development of totals with their delay: the actuarial arithmetic that every method uses. It sees no labels.

``ratios`` estimates development ratios, and ``patterns`` turns them into shares known and amounts to come. ``cape_cod``
has the expected losses, ``gaps`` the estimates of unknown cells, and ``tail`` what follows the last delay. The formulas
that the default's kernel runs too are stated once, in ``kernels.development``.
"""
