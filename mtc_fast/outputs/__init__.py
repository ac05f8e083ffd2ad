"""What is made from results for people and for hubs: the page, the workbook and a hub's table."""
