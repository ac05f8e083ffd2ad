"""What nowcasts and decompositions share: a caller's cells and factors, aligned arrays, and grids of modes."""
