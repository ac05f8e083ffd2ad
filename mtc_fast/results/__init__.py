"""What follows from a fit: nowcasts, trends, forecasts, doubts and exhibits."""
