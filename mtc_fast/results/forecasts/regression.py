"""The two regressions at one lead, each over all series: of the change of the root, and of the size of its error."""

import numpy as np

from mtc_fast._types import TINY, Floats

# Credibility: the prior coefficients are worth so many origins. Series differ from each other in many more ways than
# their mean moves, so for those differences it is the second number.
_PRIOR_ORIGINS = (20.0, 5.0)
# A short history is one part of one wave, whose lessons mislead. What it teaches counts for half at so many origins,
# and hardly at all well before. Meanwhile this share of the prior is kept, and the rest is flat.
_TELLING_ORIGINS = 30
_KEPT_PRIOR = 0.5
# An error counts in full up to so many mean sizes (Huber 1964).
_HUBER = 1.5
_REWEIGHINGS = 3
_SIZE_SWEEPS = 20


def coefficients(predictors: Floats, changes: Floats, weights: Floats, prior: Floats, n_origins: float) -> Floats:
    """(common or own, predictor), as ``prior`` is: a robust ridge regression.

    The last axis of the others is the row.
    """
    if not changes.size:
        return _KEPT_PRIOR * prior
    rows = predictors.reshape(prior.size, -1)
    unexplained = changes - prior.ravel() @ rows
    n_telling = n_origins * (rows != 0).mean(axis=1)  # earlier years say nothing at the first origins
    strength = np.repeat(_PRIOR_ORIGINS, prior.shape[1]) / (n_telling + 1)
    robust = weights
    for _ in range(_REWEIGHINGS):
        weighted = rows * robust
        products = weighted @ rows.T
        ridge = strength * np.diag(products) + np.finfo(np.float32).eps
        shift = np.linalg.solve(products + np.diag(ridge), weighted @ unexplained)
        sizes = np.abs(unexplained - shift @ rows)
        robust = weights / np.maximum(sizes / (_HUBER * sizes.mean() + TINY), 1)
    credibility = 1 / (1 + (_TELLING_ORIGINS / n_origins) ** 3)
    return credibility * (prior + shift.reshape(prior.shape)) + (1 - credibility) * _KEPT_PRIOR * prior


def size_coefficients(terms: Floats, sizes: Floats) -> Floats:
    """Nonnegative ones with which ``terms`` (term, row) add up to the sizes, by Richardson and Lucy's iteration."""
    sums = terms.sum(axis=1) + np.finfo(np.float32).eps
    found = sizes.sum() / sums / len(terms)
    for _ in range(_SIZE_SWEEPS):
        found *= terms @ (sizes / (found @ terms + TINY)) / sums
    return found
