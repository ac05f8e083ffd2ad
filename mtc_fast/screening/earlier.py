"""What came before the first release of an extract. It is estimated once, and every method sees it as a backlog.

The model is the chain ladder's: a cell's mean is its date's total times its delay's share, with Poisson-like scatter.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy

from mtc_fast._types import TINY, Bools, Floats, Ints, Sparse
from mtc_fast.counts.blocked import BlockedCounts
from mtc_fast.counts.counts import Counts
from mtc_fast.counts.layers import MERGED, Layers
from mtc_fast.development.gaps import LEAST_KNOWN, shares_after_blanks
from mtc_fast.development.ratios import (
    blank_ages,
    development_ratios,
    development_sums,
    pooled_sums,
    unreached,
    with_lent_sums,
)
from mtc_fast.kernels.development import credible_ratio

# Credibility: a series' ratios are shrunk toward its feature's by a volume of this many times its dispersion.
_RATIO_PRIOR = 10.0
# A date's total is shrunk toward its series' mean, about which it is taken to vary by this share.
_VARIATION = 0.5


class Earlier(NamedTuple):
    """The estimates (date, series) of what came before the first release, and their variances."""

    amounts: Sparse
    variances: Sparse


def _known(counts: Counts, shares: Floats) -> tuple[Floats, Floats, Floats]:
    """Give the amount and the share (date, series) that lie outside gaps, and each series' dispersion about them."""
    amounts, known = np.empty((2, counts.n_dates, counts.n_series))
    squares, sizes = np.zeros((2, counts.n_series))
    for dates, cells, marks in counts.slabs():
        is_plain = counts.arrived[dates, :, None] & (marks == 0)
        amounts[dates] = (cells * is_plain).sum(axis=1)
        known[dates] = (shares * is_plain).sum(axis=1)
        finals = np.divide(amounts[dates], known[dates], out=np.zeros_like(known[dates]), where=known[dates] > 0)
        squares += ((cells - finals[:, None] * shares) ** 2 * is_plain).sum(axis=(0, 1))
        sizes += np.abs(cells * is_plain).sum(axis=(0, 1))
    return amounts, known, squares / (sizes + TINY)


def _with_earlier(counts: Counts, openings: Ints, pooled: Floats, is_whole: Bools) -> tuple[Counts, Earlier]:
    """Turn a block's unknown cells before the ``openings`` (location, feature) into estimated backlogs."""
    series, columns = counts.unknown_cells
    is_early = counts.columns[:, columns].sum(axis=0) < openings.ravel()[series]
    series, columns = series[is_early], columns[is_early]
    shape = counts.n_dates, counts.n_series
    if not series.size:
        return counts, Earlier(scipy.sparse.csr_array(shape), scipy.sparse.csr_array(shape))

    sums = development_sums(counts, counts.n_dates)
    usual = np.tile(pooled, counts.n_locations)
    is_whole = np.tile(is_whole, counts.n_locations)
    is_blank = blank_ages(sums)
    own = np.where(unreached(sums), usual, development_ratios(sums))
    dispersion = _known(counts, shares_after_blanks(own, is_blank))[2]
    dispersion = np.maximum(dispersion, is_whole) + TINY
    credible = credible_ratio(sums[0], sums[1], _RATIO_PRIOR * dispersion, usual)
    shares = shares_after_blanks(np.where(is_blank, 1, credible), is_blank)
    amounts, known, _ = _known(counts, shares)
    known = known.clip(min=0)
    has_begun = np.logical_or.accumulate(amounts != 0, axis=0)
    n_known = known.sum(axis=0, where=has_begun)
    is_telling = n_known > LEAST_KNOWN
    level = np.divide(amounts.sum(axis=0).clip(min=0), n_known, out=np.zeros_like(n_known), where=is_telling)
    prior = dispersion / (_VARIATION**2 * level + dispersion)
    finals = is_telling * (amounts + prior * level).clip(min=0) / (known + prior + TINY)

    observed, gaps, backlogs = counts.layers
    dates, delays = counts.columns[:, columns]
    lacking, partial = np.zeros((2, *shape))
    np.add.at(lacking, (dates, series), shares[delays, series])
    parts = backlogs.at(series, columns)  # of a first step that is partly covered
    np.add.at(partial, (dates, series), parts)
    earlier = (finals * lacking - partial).clip(min=0)
    np.rint(earlier, out=earlier, where=is_whole)
    variances = dispersion * earlier * (1 + np.abs(lacking) / (known + prior + TINY))

    last_delays = np.full(shape, -1)
    np.maximum.at(last_delays, (dates, series), delays)
    values = (earlier + partial)[dates, series] * (delays == last_delays[dates, series])
    marks = np.full(series.size, float(MERGED))
    layers = Layers(observed, gaps.replaced(series, columns, marks), backlogs.replaced(series, columns, values))
    return replace(counts, layers=layers), Earlier(*map(scipy.sparse.csr_array, (earlier, variances)))


def _lacks_earlier(counts: Counts, openings: Ints) -> bool:
    series, columns = counts.unknown_cells
    return bool((counts.columns[:, columns].sum(axis=0) < openings.ravel()[series]).any())


def with_earlier(counts: BlockedCounts, openings: Ints, is_whole: Bools) -> tuple[BlockedCounts, Earlier | None]:
    """Fill in what sign-normalised counts lack before the step (location, feature) of each series' first release.

    ``is_whole`` tells of each feature whether its counts are whole numbers.
    """
    if not (counts.has_gaps and any(counts.map(_lacks_earlier, counts.stored.cut(openings)))):
        return counts, None
    pooled = development_ratios(with_lent_sums(pooled_sums(counts, counts.n_dates)))
    blocks, found = counts.split(_with_earlier, counts.stored.cut(openings), pooled, is_whole)
    earlier = Earlier._make(scipy.sparse.hstack(each, format="csr") for each in zip(*found, strict=True))
    return BlockedCounts.of(blocks), earlier
