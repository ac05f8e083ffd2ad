"""The third stage: what the columns mean, and every layout as dated `Rows`."""
