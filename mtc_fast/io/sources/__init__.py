"""The reader's first stage: files and frames as `Table` batches, in which text is not yet parsed."""
