"""The default method with an exposure that changes: it models rates, and a short history leans on a shrunk Cape Cod."""

from dataclasses import replace

import numpy as np
import scipy

from mtc_fast._types import Array, Floats, Sparse
from mtc_fast.blocks.blocks import Blocks
from mtc_fast.counts.blocked import BlockedCounts
from mtc_fast.counts.counts import Counts
from mtc_fast.counts.layers import Layers
from mtc_fast.counts.store.packing import pack_sparse
from mtc_fast.development.cape_cod import shrunk_toward_line
from mtc_fast.development.ratios import development_sums
from mtc_fast.kernels.auto.candidates import MOST_EXPLAINED
from mtc_fast.reports.exposure import by_series, without_unknowns
from mtc_fast.uncertainty.past import FEWEST_REPLAYED

#: The candidate that only a short history with such an exposure has.
ON_EXPOSURE = "Cape Cod on exposure"
# An exposure counts as at least this share of its series' mean. A smaller one is mostly a remnant or an error.
_LEAST_EXPOSURE = 0.05
# Cape Cod's share of the estimate with one complete date. It falls linearly to 0, where past origins can be replayed.
_CAPE_COD_SHARE = 0.7


def changes(exposure: Floats | None) -> bool:
    """Tell whether any series' exposure differs from one date to another."""
    return exposure is not None and bool((np.fmax.reduce(exposure, axis=2) > np.fmin.reduce(exposure, axis=2)).any())


def _relative(counts: Counts, by_location: Floats) -> Floats:
    exposure = np.nan_to_num(without_unknowns(by_series(by_location, counts)), nan=1.0)
    return np.maximum(exposure / exposure.mean(axis=0), _LEAST_EXPOSURE)


def relative_exposure(counts: BlockedCounts, exposure: Floats | None) -> Blocks[Floats] | None:
    """Give the exposure (date, series) over its series' mean, or None unless some exposure changes.

    Counts that are divided by it keep their scale.
    """
    return counts.apply(_relative, counts.stored.cut(exposure)) if exposure is not None and changes(exposure) else None


def as_rates(counts: Counts, relative: Floats) -> Counts:
    """Divide the counts by their ``relative`` exposure (date, series)."""
    observed, gaps, backlogs = counts.layers
    divided = []
    for layer in (observed, backlogs):
        series, columns, values = layer.cells()
        rates = (values / relative[counts.columns[0, columns], series]).astype(np.float32)
        divided.append(pack_sparse(scipy.sparse.coo_array((rates, (series, columns)), layer.shape)))
    return replace(counts, layers=Layers(divided[0], gaps, divided[1]))


def filled_as_counts(filled: Sparse | None, relative: Floats) -> Sparse | None:
    """Convert the estimates of unknown cells (date, series) from rates back to counts."""
    return None if filled is None else scipy.sparse.csr_array(filled.multiply(relative))


def _leaning(to_come: Array, cape_cod: Floats, share: float) -> Array:
    rival = np.moveaxis(cape_cod, -1, 0).reshape(to_come.shape)
    return np.where(np.isnan(rival), to_come, share * rival + (1 - share) * to_come).astype(np.float32)


def with_cape_cod(
    to_come: Blocks[Array], weights: dict[str, Floats], counts: BlockedCounts, exposure: Floats
) -> tuple[Blocks[Array], dict[str, Floats]]:
    """Mix Cape Cod on exposure into a blend and its weights, by more the fewer complete dates there are.

    It is left out if past origins can be replayed, or if any cell is a gap.
    """
    share = _CAPE_COD_SHARE * (1 - (counts.n_dates - counts.n_delays) / FEWEST_REPLAYED)
    if share <= 0 or counts.has_gaps:
        return to_come, weights
    shape = counts.shape[:2]
    sums = np.concatenate(counts.map(development_sums, counts.n_dates), axis=-1)
    totals = counts.totals[::-1].reshape(-1, *shape)
    by_horizon = by_series(exposure, counts)[::-1].reshape(totals.shape)
    cape_cod, explained = shrunk_toward_line(totals, sums.reshape(*sums.shape[:2], *shape), by_horizon)
    most = MOST_EXPLAINED * np.maximum(np.abs(explained), np.abs(totals).max(axis=0))
    leaning = to_come.apply(_leaning, counts.stored.cut(np.moveaxis(cape_cod.clip(-most, most), 0, -1)), share)
    others = {name: (1 - share) * each for name, each in weights.items()}
    return leaning, others | {ON_EXPOSURE: np.full((counts.n_features, counts.max_delay), share)}
