"""The packing of a caller's arrays into `Counts`."""

from typing import Any

import numpy as np
import scipy

from mtc_fast._types import Array, Floats, Ints
from mtc_fast.blocks.blocks import Blocks, block_edges
from mtc_fast.counts.blocked import BlockedCounts
from mtc_fast.counts.counts import Counts
from mtc_fast.counts.layers import UNKNOWN, Layers, arrival_order, first_column
from mtc_fast.counts.limits import check_history, check_size
from mtc_fast.counts.store.matrix import Matrix
from mtc_fast.counts.store.packing import pack_rows, pack_sparse
from mtc_fast.errors import LARGEST_COUNT, InputError
from mtc_fast.tensors.cells import Cells, as_array, as_cells, rows_of


def _finite(values: Array) -> Array:
    if values.dtype.kind == "f" and values.size and max(values.max(), -values.min()) > np.float64(LARGEST_COUNT):
        raise InputError("The counts hold infinity, or a number past 1e30. Use NaN for a count that is unknown.")
    return values


def _pack_dense(counts: Any, array: Array, format: str) -> Layers:
    dates, delays = arrival_order(*array.shape[2:])
    arrived = dates * array.shape[3] + delays
    shape = (array.shape[0] * array.shape[1], dates.size)
    mask = np.ma.getmask(counts)
    has_gaps = False

    def read(rows: slice) -> tuple[Array, Array]:
        block = rows_of(array, 2, rows).take(arrived, axis=1)
        unknown = np.isnan(block)
        return block, unknown if mask is np.ma.nomask else unknown | rows_of(mask, 2, rows).take(arrived, axis=1)

    def observed(rows: slice) -> Array:
        nonlocal has_gaps
        if mask is np.ma.nomask and array.dtype.kind != "f":
            return rows_of(array, 2, rows).take(arrived, axis=1)
        block, unknown = read(rows)
        if unknown.any():
            has_gaps = True
            block[unknown] = 0
        return _finite(block)

    packed = pack_rows(observed, shape, format)
    empty = Matrix(shape, [])
    return Layers(packed, pack_rows(lambda rows: read(rows)[1], shape, "csf") if has_gaps else empty, empty)


def _pack_cells(shape: tuple[int, ...], index: Ints, values: Floats, format: str) -> Layers:
    arrived = index[2] + index[3].astype(np.int64) < shape[2]
    location, feature, date, delay = index[:, arrived].astype(np.int64)
    values = values[arrived]
    cells = location * shape[1] + feature, first_column(date + delay, shape[3]) + delay
    counts = scipy.sparse.csr_array((values, cells), (shape[0] * shape[1], first_column(shape[2], shape[3])))
    gaps = counts.copy()
    gaps.data = np.isnan(counts.data) * float(UNKNOWN)
    gaps.eliminate_zeros()
    counts.data = _finite(np.where(np.isnan(counts.data), 0.0, counts.data))
    return Layers(pack_sparse(counts, format), pack_sparse(gaps, "csf"), Matrix(counts.shape, []))


def _dense_block(span: slice, counts: Any, array: Array, format: str) -> Counts:
    layers = _pack_dense(counts[span] if np.ma.isMaskedArray(counts) else None, array[span], format)
    return Counts(len(array[span]), array.shape[1], array.shape[2], array.shape[3], layers)


def _sparse_block(span: slice, cells: Cells, format: str) -> Counts:
    """Pack the cells of one span of locations. ``cells`` must be sorted by location."""
    inside = slice(*np.searchsorted(cells.coords[0], [span.start, span.stop]))
    _, n_features, n_dates, n_delays = cells.shape
    shape = span.stop - span.start, n_features, n_dates, n_delays
    index = np.array([along[inside] for along in cells.coords]) - np.array([[span.start], [0], [0], [0]])
    return Counts(*shape, _pack_cells(shape, index, cells.values[inside], format))


def _is_all_unknown(counts: Counts) -> bool:
    return counts.unknown_cells[0].size == counts.n_series * counts.columns.shape[1]


def from_array(counts: Any, format: str) -> BlockedCounts:
    """Check and pack a dense, masked or sparse array of counts (location, feature, date, delay)."""
    data = as_cells(counts) or as_array(counts)
    shape = data.shape
    if len(shape) != 4 or 0 in shape:
        raise InputError(f"counts must have the axes (location, feature, date, delay), but has shape {shape}.")
    check_size(shape[0] * shape[1], *shape[2:])
    check_history(shape[2], shape[3] - 1)
    spans = Blocks[slice]((), block_edges(*shape[:2])).spans
    if isinstance(data, np.ndarray):
        packed = BlockedCounts.of(spans.apply(_dense_block, counts, data, format))
    else:
        order = np.argsort(data.coords[0], kind="stable")
        ordered = Cells(shape, [along[order] for along in data.coords], data.values[order])
        packed = BlockedCounts.of(spans.apply(_sparse_block, ordered, format))
    if packed.has_gaps and all(packed.map(_is_all_unknown)):
        raise InputError("Every count is unknown. NaN or a mask marks a cell that is not known; use 0 for none.")
    return packed


def _with_release(before: Counts, arrivals: Array, unknown: Array) -> Counts:
    counts, gaps = (each.reshape(-1, before.n_delays).T for each in (arrivals, unknown))
    return before.extended(Layers.from_arrays(counts, gaps))


def with_step(before: BlockedCounts, arrivals: Any) -> BlockedCounts:
    """Return the counts one step later, given the new release as an array (location, feature, delay)."""
    array = as_array(arrivals)
    wanted = (before.n_locations, before.n_features, before.n_delays)
    if array.shape != wanted:
        raise InputError(f"An update must have shape (location, feature, delay) = {wanted}, not {array.shape}.")
    check_size(before.n_series, before.n_dates + 1, before.n_delays, before.stored.n_workers)
    unknown = np.isnan(array) | np.ma.getmask(arrivals)
    array = _finite(np.where(unknown, 0, array) if unknown.any() else array)
    return BlockedCounts.of(before.apply(_with_release, before.stored.cut(array), before.stored.cut(unknown)))
