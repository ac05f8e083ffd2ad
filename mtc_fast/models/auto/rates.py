"""The default with an exposure that changes: it models the rate, and a short history leans on a shrunk Cape Cod."""

from dataclasses import replace

import numpy as np
import scipy

from mtc_fast._types import TINY, Array, Floats, Sparse
from mtc_fast.blocks.blocks import Blocks
from mtc_fast.counts import ladder
from mtc_fast.counts.blocked import BlockedCounts
from mtc_fast.counts.counts import Counts
from mtc_fast.counts.layers import Layers
from mtc_fast.counts.store.packing import pack_sparse
from mtc_fast.exposure import by_series, without_unknowns
from mtc_fast.uncertainty.past import FEWEST_REPLAYED

# An exposure counts as at least this share of its series' mean. A smaller one is mostly a remnant or an error.
_LEAST_EXPOSURE = 0.05
# Cape Cod's share of the estimate with one complete date. It falls evenly, and is gone once past origins can be
# replayed.
_CAPE_COD_SHARE = 0.7
_DECAY = 0.75
# Credibility: a series' own ratios start from so many dates of a size between its own and its line's usual one,
# developed as its line is. Its loss ratio starts from the second number of them.
_RATIO_PRIOR = 3.0
_LOSS_PRIOR = 0.3


def changes(exposure: Floats | None) -> bool:
    """Whether any series' exposure differs from one date to another."""
    return exposure is not None and bool((np.fmax.reduce(exposure, axis=2) > np.fmin.reduce(exposure, axis=2)).any())


def relative_exposure(counts: Counts, by_location: Floats) -> Floats:
    """(date, series), over its mean. Counts that are divided by it keep their size."""
    exposure = np.nan_to_num(without_unknowns(by_series(by_location, counts)), nan=1.0)
    return np.maximum(exposure / exposure.mean(axis=0), _LEAST_EXPOSURE)


def as_rates(counts: Counts, relative: Floats) -> Counts:
    observed, gaps, backlogs = counts.layers
    divided = []
    for layer in (observed, backlogs):
        series, columns, values = layer.cells()
        rates = (values / relative[counts.columns[0, columns], series]).astype(np.float32)
        divided.append(pack_sparse(scipy.sparse.coo_array((rates, (series, columns)), layer.shape)))
    return replace(counts, layers=Layers(divided[0], gaps, divided[1]))


def record_as_counts(record: list[Array], relative: Floats) -> list[Array]:
    by_horizon = relative[::-1].astype(np.float32)
    return [to_come * by_horizon[age : age + len(to_come)] for age, to_come in enumerate(record)]


def filled_as_counts(filled: Sparse | None, relative: Floats) -> Sparse | None:
    return None if filled is None else scipy.sparse.csr_array(filled.multiply(relative))


def _shrunk_cape_cod(totals: Floats, sums: Floats, exposure: Floats) -> Floats:
    """(horizon, location, feature): what is to come, or NaN. ``totals`` and ``exposure`` are by horizon too.

    A line is a feature. In its pattern and its cycle of loss ratios, a series weighs by the root of its size.
    """
    before, added, _ = sums
    n_horizons = len(before)
    sizes = np.abs(totals).mean(axis=0)
    weights = np.divide(1, np.sqrt(sizes), out=np.zeros_like(sizes), where=sizes > 0)
    usual_sizes = np.array([np.median(each[each > 0]) if each.any() else 0.0 for each in sizes.T])
    prior_date = np.sqrt(sizes * usual_sizes) + TINY

    def of_line(values: Floats) -> Floats:
        return np.nansum(weights * values, axis=-2, keepdims=True)

    line_ratios = ladder.development_ratios(of_line(sums))
    prior = _RATIO_PRIOR * prior_date
    ratios = 1 + (added + prior * (line_ratios - 1)) / (before.clip(min=0) + prior)
    known = ladder.completion(ratios.clip(min=0), len(totals))

    losses = np.where(np.isnan(exposure), np.nan, totals.clip(min=0))
    cycle = of_line(losses) / (of_line(exposure) * ladder.completion(line_ratios, len(totals)) + TINY)
    usual = exposure * cycle
    own_losses, used_up = ladder.cape_cod_sums(losses, usual, known, _DECAY, n_horizons)
    prior = _LOSS_PRIOR * prior_date
    return (1 - known[:n_horizons]) * usual[:n_horizons] * (own_losses + prior) / (used_up + prior)


def _leaning(record: list[Array], cape_cod: Floats, share: float) -> list[Array]:
    rival = np.moveaxis(cape_cod, -1, 0).reshape(record[0].shape)
    mixed = np.where(np.isnan(rival), record[0], share * rival + (1 - share) * record[0])
    return [mixed.astype(np.float32), *record[1:]]


def with_cape_cod(record: Blocks[list[Array]], counts: BlockedCounts, exposure: Floats) -> Blocks[list[Array]]:
    """With the newest estimates drawn toward it, as far as there are too few past origins to weigh the candidates."""
    share = _CAPE_COD_SHARE * (1 - (counts.n_dates - counts.n_delays) / FEWEST_REPLAYED)
    if share <= 0 or counts.has_gaps:
        return record
    shape = counts.shape[:2]
    sums = np.concatenate(counts.map(ladder.development_sums, counts.n_dates), axis=-1)
    cape_cod = _shrunk_cape_cod(
        counts.totals[::-1].reshape(-1, *shape),
        sums.reshape(*sums.shape[:2], *shape),
        by_series(exposure, counts)[::-1].reshape(-1, *shape),
    )
    return record.apply(_leaning, counts.stored.cut(np.moveaxis(cape_cod, 0, -1)), share)
