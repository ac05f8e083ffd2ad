"""The readers of tables and graphs.

A table passes through four stages, which ``read`` joins. ``sources`` gives each batch as a `Table`, and ``values``
parses its `Columns`. ``layouts`` codes the rows as a `Source`, and ``assembly`` places them in `Counts`, block by
block. Polars is imported on first use.
"""
