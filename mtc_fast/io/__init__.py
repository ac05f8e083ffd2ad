"""Tables and graphs into the package.

A table goes one way through four stages, which ``read`` joins: ``sources`` gives batches as a `Table`, ``values`` their
`Columns`, ``layouts`` a `Source` of coded rows, and ``assembly`` places those in `Counts`, block by block.
Polars is imported on first use.
"""
