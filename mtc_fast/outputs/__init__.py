"""Documents made from results: the HTML page, the Excel workbook and a forecast hub's table."""
