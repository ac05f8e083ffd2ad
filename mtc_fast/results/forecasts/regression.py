"""The two regressions at one lead, each over all series: of the change of the root, and of the size of its error."""

import numpy as np

from mtc_fast._types import TINY, Floats

# Credibility: the number of origins that the prior counts as, for the common course and for the series' differences.
# The second is smaller, because each origin shows many differences but only one move of the common course.
_PRIOR_ORIGINS = (20.0, 5.0)
# A short history covers only part of one wave, so coefficients fitted to it mislead.
# They get half the weight at this many origins, and almost none well before.
_TELLING_ORIGINS = 30
# The remaining weight goes to the prior times this factor, which shrinks it toward a flat forecast.
_KEPT_PRIOR = 0.5
# Huber's threshold, in mean absolute residuals. Larger residuals are down-weighted (Huber 1964).
_HUBER = 1.5
_REWEIGHINGS = 3
_SIZE_SWEEPS = 20


def coefficients(predictors: Floats, changes: Floats, weights: Floats, prior: Floats, n_origins: float) -> Floats:
    """Fit a robust ridge regression toward ``prior``, by iteratively reweighted least squares.

    The result is (common or own, predictor), as ``prior`` is. The last axis of the other arrays is the observation.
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
    """Fit nonnegative coefficients of ``terms`` (term, row) to ``sizes``, by the Richardson–Lucy iteration."""
    sums = terms.sum(axis=1) + np.finfo(np.float32).eps
    found = sizes.sum() / sums / len(terms)
    for _ in range(_SIZE_SWEEPS):
        found *= terms @ (sizes / (found @ terms + TINY)) / sums
    return found
