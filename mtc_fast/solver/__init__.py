"""Block coordinate descent for penalised nonnegative CP with missing cells. It knows nothing of labels.

``problem`` states the objective, ``steps`` improves one factor, ``descent`` runs the sweeps, and ``start`` and
``online`` give them a starting point. ``passes`` is the work on one block of the data. ``sparse`` sweeps a sparse
tensor, and ``classic`` holds the algorithms that the backends reproduce.
"""
