"""The default method's estimates of unknown cells."""

import numpy as np
import scipy

from mtc_fast._types import TINY, Floats, Sparse
from mtc_fast.blocks.blocks import Blocks
from mtc_fast.counts.blocked import BlockedCounts
from mtc_fast.counts.counts import Counts
from mtc_fast.development.gaps import LEAST_KNOWN, final_totals, shares_in_gaps
from mtc_fast.development.ratios import development_ratios, pooled_sums
from mtc_fast.kernels.auto.limits import MOST_EXPLAINED
from mtc_fast.methods.factors import Components


def _at_own_level(counts: Counts, known: Floats, unknown: Floats) -> Floats:
    """Estimate what the unknown cells hold (date, series), from their series' mean level.

    A series of which nothing is known may have been withheld for being small, so it gets half of the smallest total.
    """
    totals = counts.totals
    by_series = np.where(totals > 0, totals, np.inf).min(axis=0).reshape(counts.shape[:2])
    smallest = np.nan_to_num(by_series.min(axis=0), posinf=0)
    n_known = known.sum(axis=0)
    level = np.divide(totals.sum(axis=0).clip(min=0), n_known, out=np.zeros_like(n_known), where=n_known > LEAST_KNOWN)
    return unknown * np.where(totals.any(axis=0) | (n_known >= 1), level, np.tile(smallest / 2, counts.n_locations))


def _in_gaps(counts: Counts, location: Floats, shared: Components, ratios: Floats) -> Sparse | None:
    """Estimate what a block's unknown cells hold (date, series), or give None if it has none.

    The CP model fills its own window, and the chain ladder the dates before. The less of a series is known, the more
    the estimate leans on the series' mean level instead.
    """
    if not counts.unknown_cells[0].size:
        return None
    known, unknown = shares_in_gaps(ratios, counts)
    finals = final_totals(counts.totals, known)
    filled = finals * unknown
    window = counts.last(len(shared.date))
    filled[-window.n_dates :] = shared._replace(location=location).in_unknown_cells(window, 0)
    most = MOST_EXPLAINED * np.abs(finals).max(axis=0)
    filled = filled.clip(-most, most)
    seen = known.sum(axis=0) / (known.sum(axis=0) + unknown.sum(axis=0) + TINY)
    return scipy.sparse.csr_array(seen * filled + (1 - seen) * _at_own_level(counts, known, unknown))


def in_gaps(counts: BlockedCounts, factors: Components) -> Blocks[Sparse | None]:
    """Estimate what the unknown cells of each block hold (date, series), with None for a block that has none."""
    ratios = development_ratios(pooled_sums(counts, counts.n_dates))
    shared = factors._replace(location=factors.location[:0])
    return counts.apply(_in_gaps, counts.stored.cut(factors.location), shared, ratios)
