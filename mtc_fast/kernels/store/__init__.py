"""The passes over the counts' store."""
