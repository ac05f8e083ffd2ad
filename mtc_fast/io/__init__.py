"""Tables and graphs into the package.

A table goes one way through four stages, which ``read`` joins: ``sources`` gives a `Table`, ``values`` its `Columns`,
``layouts`` dated `Rows`, and ``assembly`` places those in `Counts`. Polars is imported on first use.
"""
