"""Tensor basics that nowcasts and decompositions share: cells, CP factors, aligned arrays and grids of modes."""
