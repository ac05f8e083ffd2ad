"""The third stage: what the columns mean, and every layout as a `Source` of dated rows."""
