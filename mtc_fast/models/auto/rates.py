"""The default with an exposure that changes: it models the rate, and a short history leans on a shrunk Cape Cod."""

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
from mtc_fast.exposure import by_series, without_unknowns
from mtc_fast.uncertainty.past import FEWEST_REPLAYED

# An exposure counts as at least this share of its series' mean. A smaller one is mostly a remnant or an error.
_LEAST_EXPOSURE = 0.05
# Cape Cod's share of the estimate with one complete date. It falls evenly, and is gone once past origins can be
# replayed.
_CAPE_COD_SHARE = 0.7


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
    sums = np.concatenate(counts.map(development_sums, counts.n_dates), axis=-1)
    cape_cod, _ = shrunk_toward_line(
        counts.totals[::-1].reshape(-1, *shape),
        sums.reshape(*sums.shape[:2], *shape),
        by_series(exposure, counts)[::-1].reshape(-1, *shape),
    )
    return record.apply(_leaning, counts.stored.cut(np.moveaxis(cape_cod, 0, -1)), share)
