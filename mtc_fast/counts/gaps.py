"""Changes to the gaps of stored counts. Unlike repairs, their results can be appended to and saved."""

from dataclasses import replace

import numpy as np
import scipy

from mtc_fast._types import Bools, Floats, Ints, Sparse
from mtc_fast.counts.counts import Counts
from mtc_fast.counts.layers import UNKNOWN, Layers, first_column
from mtc_fast.counts.store.matrix import Matrix
from mtc_fast.counts.store.packing import pack_sparse


def _packed(cells: Sparse) -> Matrix:
    cells.eliminate_zeros()
    return pack_sparse(cells) if cells.nnz else Matrix(cells.shape, [])


def columns_of(counts: Counts, dates: Ints, delays: Ints) -> Ints:
    return first_column(dates + delays, counts.n_delays) + delays


def with_gaps(
    counts: Counts, series: Ints, columns: Ints, marks: Floats | float, added: Floats | float = 0.0
) -> Counts:
    """Return the counts with some cells marked as gaps. Of several marks for one cell, the highest holds.

    What those cells held moves to the backlogs, and so stays in the totals. ``added`` goes there too.
    """
    if not series.size:
        return counts
    observed, gaps, backlogs = counts.layers
    cells, which = np.unique(series * np.int64(observed.shape[1]) + columns, return_inverse=True)
    highest = np.zeros(cells.size)
    np.maximum.at(highest, which, marks)
    places = np.divmod(cells, observed.shape[1])
    held = observed.at(*places)
    amounts = held + np.bincount(which, np.broadcast_to(added, which.shape), cells.size)
    new_gaps, new_backlogs = (scipy.sparse.csr_array((each, places), observed.shape) for each in (highest, amounts))
    layers = Layers(
        observed.cleared(*(each[held != 0] for each in places)),
        _packed(gaps.to_sparse().maximum(new_gaps)),
        _packed(backlogs.to_sparse() + new_backlogs),
    )
    return replace(counts, layers=layers)


def without_unknown(counts: Counts, is_cleared: Bools) -> Counts:
    """Return the counts with some of their `Counts.unknown_cells` made ordinary zeros again."""
    if not is_cleared.any():
        return counts
    places = tuple(each[is_cleared] for each in counts.unknown_cells)
    gaps = counts.layers.gaps
    cleared = scipy.sparse.csr_array((np.full(is_cleared.sum(), float(UNKNOWN)), places), gaps.shape)
    return replace(counts, layers=counts.layers._replace(gaps=_packed(gaps.to_sparse() - cleared)))
