"""Block coordinate descent for penalised nonnegative CP with missing cells. It knows nothing of labels.

``problem`` states the objective, ``steps`` improves one factor, ``descent`` runs the sweeps, and ``start`` and
``online`` give them a starting point. ``passes`` is the work on one block of the data. ``stored`` is the objective
over a sparse tensor's own cells, and ``classic`` holds the algorithms that the backends reproduce.
"""
