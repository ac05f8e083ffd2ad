"""The solver of the nowcasts' tensor models: block coordinate descent for penalised nonnegative CP.

``problem`` states the objective, ``steps`` improves one factor, ``descent`` runs the sweeps, and ``start`` and
``online`` give them a starting point. ``passes`` is the work on one block of the data. Nothing here knows a label.
"""
