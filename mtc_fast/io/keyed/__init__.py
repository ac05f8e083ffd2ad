"""Numbers that are keyed by location, feature and date, but have no versions: exposure, and older totals."""
