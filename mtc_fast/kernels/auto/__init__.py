"""The default method's arithmetic, on one series at a time. docs/method.md gives the formulas."""
