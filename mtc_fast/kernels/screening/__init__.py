"""The screening's passes, on a tile of series at a time."""
