"""The second stage: a table's `Columns` as dates, numbers and labels. Each distinct value is parsed once."""
