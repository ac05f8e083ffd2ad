"""Values that are kept in blocks of locations, and the map over them: on threads, or on a Dask cluster.

Locations are independent once the few things that they share are known. So all heavy work is a function of one block
and of small shared values, which gives the block's own results and small sums.
"""
