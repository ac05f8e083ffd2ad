"""The first stage: files and frames as a `Table`, in which text stays text."""
