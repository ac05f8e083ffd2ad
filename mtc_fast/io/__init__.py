"""Tables, dates and graphs into `Reports`.

``tables`` opens a source, ``layouts`` finds what its columns mean, ``rows`` parses them, ``totals`` turns running
totals into increments, and ``read`` or ``deliveries`` places those in a tensor. Polars is imported on first use.
"""
