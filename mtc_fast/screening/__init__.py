"""The screening: anomalies in the counts, found once for every method, interval, note and warning. It sees no labels.

``sums`` reads the counts in one pass. From its sums follow the ``signs``, the ``faults``, the ``outliers``, the
``missed`` releases and the ``backlogs``, and ``screen`` gathers them in one record of events. ``jumps`` are measured on
final totals, and so are found once a method has estimated those.
"""
