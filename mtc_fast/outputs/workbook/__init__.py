"""An actuary's workbook: ``review`` gathers its tables, and ``sheets`` writes them. It needs the extra ``excel``."""
