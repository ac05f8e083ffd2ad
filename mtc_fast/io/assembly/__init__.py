"""The last stage: rows into `Counts`. A first read is a delivery to an empty history."""
