"""Reading exposure, from a column of the reports or from a table of its own."""
