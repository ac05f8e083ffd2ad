"""The default method's arithmetic, on a tile of series at a time. docs/method.md gives the formulas."""
