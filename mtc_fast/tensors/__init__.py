"""Dense and CSF storage behind one interface, and the choice between them.

A tensor is held as a matrix whose rows stand for its leading modes and whose columns for the others. One
pass over the matrix, ``X @ H``, then serves the MTTKRP of every row mode, and ``X.T @ P`` of every column mode.
"""
