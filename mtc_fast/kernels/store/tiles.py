"""The two passes over a dense matrix, X @ H and X.T @ P.

Cell (row, column) lies at ``row // TILE * tile_stride + offsets[column] + row % TILE``. That describes
packed tiles, and any selection of their columns.

A pass has the precision of its factor.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mtc_fast._types import Array, Floats, Ints
from mtc_fast.kernels.fold import FALL, SIZE, VALUE
from mtc_fast.kernels.host import REGISTERS
from mtc_fast.kernels.lanes import lanes_of, load_lanes
from mtc_fast.kernels.policy import kernel
from mtc_fast.kernels.threads import block_range, in_blocks
from mtc_fast.kernels.vectors import Code, Index, Memory, Vector, prefetch, routine

TILE = 16
# Two accumulators for each component fill three quarters of the registers. Operands take the rest.
_COMPONENTS = REGISTERS * 3 // 8
# The bytes of factor rows that stay in the first-level cache while their tiles' columns stream past.
_GROUP_BYTES = 24576
_LINE = 64
# The prefetch distance of each pass, in bytes.
_ROW_PASS_AHEAD = 2048
_COLUMN_PASS_AHEAD = 256


class Tiles(NamedTuple):
    """A dense matrix in tiles of `TILE` rows, as the kernels address it."""

    values: Array  # the cells, flattened
    offsets: Ints  # the position of each column within a tile
    tile_stride: int
    n_rows: int


@routine
def _tile_times_factor(
    code: Code,
    values: Memory,
    tile: Index,
    ahead: Index,
    offsets: Memory,
    first: Index,
    last: Index,
    factor: Memory,
    stride: Index,
    sums: Memory,
    width: Index,
) -> None:
    """Add X[row, column] * factor[column, component] to sums[component, row], with one tile's rows in the lanes."""
    lanes = code.lanes
    halves = range(min(2, TILE // lanes))
    for n in code.cases(width, _COMPONENTS):
        for strip in code.range(0, TILE, len(halves) * lanes):
            spots = [[strip + (r * TILE + half * lanes) for half in halves] for r in range(n)]
            partial = [[code.accumulator(sums.load(at, lanes)) for at in pair] for pair in spots]
            for column in code.range(first, last):
                at = tile + offsets.index(column) + strip
                values.prefetch(at + ahead)
                cells = [values.load(at + half * lanes, lanes) for half in halves]
                for r in range(n):
                    weight = factor.splat(column * stride + r, lanes)
                    for half in halves:
                        partial[r][half].add_product(cells[half], weight)
            for r in range(n):
                for half in halves:
                    sums.store(spots[r][half], partial[r][half].value)


@routine
def _columns_times_factor(
    code: Code,
    values: Memory,
    left: Index,
    right: Index,
    ahead: Index,
    tile_stride: Index,
    n_tiles: Index,
    factor: Memory,
    sums: Memory,
    spot: Index,
    width: Index,
) -> None:
    """Add X[row, column] * factor[tile, component, row] to sums[column, component], for two columns."""
    for n in code.cases(width, _COMPONENTS):
        partial = [[code.accumulator(code.zeros(code.lanes)) for _ in range(n)] for _ in range(2)]
        for tile in code.range(0, n_tiles):
            for lane in code.range(0, TILE, code.lanes):
                at = tile * tile_stride + lane
                values.prefetch(left + at + ahead)
                cells = [values.load(column + at, code.lanes) for column in (left, right)]
                for r in range(n):
                    weights = factor.load((tile * _COMPONENTS + r) * TILE + lane, code.lanes)
                    for side in range(2):
                        partial[side][r].add_product(cells[side], weights)
        both = [accumulator.value for column in partial for accumulator in column]
        for first in range(0, 2 * n, code.lanes):
            sums.add(spot + first, code.totals(both[first : first + code.lanes]))


@kernel
def _aligned_zeros(size: int, like: Array) -> Array:
    """Return zeros that start on a cache line, since a vector load that straddles two lines costs double."""
    spare = np.zeros(size + _LINE, like.dtype)
    skip = -np.int64(spare.ctypes.data) % _LINE // like.itemsize
    return spare[skip : skip + size]


def panels(factor: Array) -> Array:
    """Split a factor's components into one contiguous panel for each pass, as (pass, column, component).

    The whole rows of a wide factor would crowd into too few cache sets, and cause conflict misses.
    """
    n_columns, rank = factor.shape
    n_passes = -(-rank // _COMPONENTS)
    if n_passes == 1:
        return factor[None]
    out = np.empty((n_passes, n_columns, -(-rank // n_passes)), factor.dtype)
    for index, panel in enumerate(out):
        low = index * rank // n_passes
        high = (index + 1) * rank // n_passes
        panel[:, : high - low] = factor[:, low:high]
    return out


@in_blocks
def multiply(block: int, n_blocks: int, matrix: Tiles, factor: Array, out: Floats) -> None:
    """Add X times a factor's `panels` to ``out`` (part, row, rank), in which each part takes some columns."""
    values, offsets, tile_stride, n_rows = matrix
    n_parts, _, rank = out.shape
    part = block % n_parts
    first_tile, last_tile = block_range(block // n_parts, n_blocks // n_parts, -(-n_rows // TILE))
    first_column, last_column = block_range(part, n_parts, offsets.size)
    ahead = _ROW_PASS_AHEAD // values.itemsize
    n_passes, _, stride = factor.shape
    sums = _aligned_zeros(rank * TILE, factor)
    for tile in range(first_tile, last_tile):
        for index in range(n_passes):
            low, high = block_range(index, n_passes, rank)
            _tile_times_factor(
                values, tile * tile_stride, ahead, offsets, first_column, last_column,
                factor[index], stride, sums[low * TILE :], high - low,
            )  # fmt: skip
        for lane in range(min(TILE, n_rows - tile * TILE)):
            for r in range(rank):
                out[part, tile * TILE + lane, r] += sums[np.uint64(r * TILE + lane)]
        for at in range(sums.size):
            sums[at] = 0.0


@in_blocks
def multiply_transposed(block: int, n_blocks: int, matrix: Tiles, outer: Array, inner: Array, out: Floats) -> None:
    """Set ``out`` (part, column, rank) to X.T @ P, in which each part takes a share of the rows.

    P is the Khatri-Rao product of ``outer`` and ``inner``. It is formed for one group of tiles at a time, and never
    whole.
    """
    values, offsets, tile_stride, n_rows = matrix
    n_parts, _, rank = out.shape
    part = block % n_parts
    first_tile, last_tile = block_range(part, n_parts, -(-n_rows // TILE))
    first_column, last_column = block_range(block // n_parts, n_blocks // n_parts, offsets.size)
    ahead = _COLUMN_PASS_AHEAD // values.itemsize
    n_pairs = (last_column - first_column + 1) // 2
    group_tiles = _GROUP_BYTES // (_COMPONENTS * TILE * outer.itemsize)
    if values.itemsize == 8 and tile_stride > TILE:  # each tile is a stream of its own, and wide ones fill the cache
        group_tiles //= 2
    n_groups = -(-(last_tile - first_tile) // group_tiles)
    n_passes = -(-rank // _COMPONENTS)
    factor = _aligned_zeros(group_tiles * _COMPONENTS * TILE, outer)
    sums = _aligned_zeros(2 * n_pairs * rank, outer)
    for group in range(n_groups):
        start, stop = block_range(group, n_groups, last_tile - first_tile)
        start = start + first_tile
        stop = stop + first_tile
        for index in range(n_passes):
            low, high = block_range(index, n_passes, rank)
            # Rows past the last hold zeros, so whatever ``factor`` keeps for them drops out.
            i, j = divmod(start * TILE, inner.shape[0])
            for row in range(min(stop * TILE, n_rows) - start * TILE):
                at = row // TILE * _COMPONENTS * TILE + row % TILE
                for r in range(high - low):
                    component = np.uint64(low + r)
                    factor[np.uint64(at + r * TILE)] = outer[i, component] * inner[j, component]
                i, j = (i, j + 1) if j + 1 < inner.shape[0] else (i + 1, 0)
            for pair in range(n_pairs):
                column = first_column + 2 * pair
                left = start * tile_stride + offsets[column]
                right = start * tile_stride + offsets[min(column + 1, last_column - 1)]
                _columns_times_factor(
                    values, left, right, ahead, tile_stride, stop - start,
                    factor, sums, 2 * (low * n_pairs + pair * (high - low)), high - low,
                )  # fmt: skip
    for index in range(n_passes):
        low, high = block_range(index, n_passes, rank)
        for column in range(last_column - first_column):
            at = 2 * low * n_pairs + column * (high - low)
            for r in range(high - low):
                out[part, first_column + column, low + r] = sums[at + r]


@routine
def _add_tile_columns(
    code: Code,
    values: Memory,
    tile: Index,
    stride: Index,
    slots: Memory,
    targets: Memory,
    n_columns: Index,
    case: Index,
    sums: Memory,
) -> None:
    measures: dict[int, Callable[[Vector], Vector]] = {VALUE: lambda cells: cells, SIZE: code.absolute, FALL: code.fall}
    for measure in code.cases(case, len(measures)):
        for n in code.range(0, n_columns):
            source = tile + slots.index(n) * TILE
            target = targets.index(n) * TILE
            values.prefetch(source + stride)  # in the next tile, since the processor foresees no selection
            for lane in range(0, TILE, code.lanes):
                sums.add(target + lane, measures[measure - 1](values.load(source + lane, code.lanes)))


@routine
def _move_sums(code: Code, sums: Memory, n_rows: Index, out: Memory, first: Index, stride: Index) -> None:
    """Add a tile's sums (row, lane) to ``out[:, first:]``, and clear them."""
    for row in code.range(0, n_rows):
        out.prefetch(row * stride + first + 2 * TILE)
        out.prefetch(row * stride + first + 2 * TILE + TILE // 2)
        for lane in range(0, TILE, code.lanes):
            out.add(row * stride + first + lane, sums.load(row * TILE + lane, code.lanes))
            sums.store(row * TILE + lane, code.zeros(code.lanes))


@kernel
def add_columns(tiles: Array, slots: Ints, targets: Ints, measure: int, out: Floats) -> None:
    """Add the `measured` cells of column ``slots[n]`` of packed tiles to ``out[targets[n]]``."""
    sums = np.zeros((out.shape[0], TILE))
    stride = tiles.shape[1] * TILE
    for tile in range(tiles.shape[0]):
        _add_tile_columns(tiles, tile * stride, stride, slots, targets, slots.size, measure + 1, sums)
        first = tile * TILE
        if first + TILE <= out.shape[1]:
            _move_sums(sums, out.shape[0], out, first, out.shape[1])
        else:
            for row in range(out.shape[0]):
                for lane in range(out.shape[1] - first):
                    out[row, np.uint64(first + lane)] += sums[row, lane]


@kernel
def add_rows(tiles: Array, slots: Ints, columns: Ints, first: int, groups: Ints, out: Array) -> None:
    """Add cell (first + i, slots[n]) of packed tiles to ``out[groups[i], columns[n]]``, if that group is 0 or more."""
    for i in range(groups.size):
        if groups[i] >= 0:
            tile = np.uint64((first + i) // TILE)
            lane = np.uint64((first + i) % TILE)
            group = np.uint64(groups[i])
            for n in range(slots.size):
                out[group, np.uint64(columns[n])] += tiles[tile, np.uint64(slots[n]), lane]


@kernel
def add_tiles(tiles: Array, slots: Ints, places: Ints, first: int, out: Array) -> None:
    """Add column ``slots[n]`` of the packed tiles from ``first`` on to ``out[:, places[n]]``."""
    for tile in range(out.shape[0]):
        cells = lanes_of(out[tile], 0)
        start = (first + tile) * tiles.shape[1]
        for n in range(slots.size):
            prefetch(tiles, (start + tiles.shape[1] + slots[n]) * TILE)  # in the next tile
            cells[places[n]] += load_lanes(tiles, (start + slots[n]) * TILE)


@kernel
def column_squares(tiles: Array, slots: Ints, row_weights: Floats) -> Floats:
    """Return the row-weighted sum of squares of each column in ``slots``. The weights must fill whole tiles."""
    sums = np.zeros(slots.size)
    for tile in range(tiles.shape[0]):
        for n in range(slots.size):
            slot = np.uint64(slots[n])
            total = 0.0
            for lane in range(TILE):
                value = np.float64(tiles[tile, slot, lane])
                total += row_weights[tile * TILE + lane] * value * value
            sums[n] += total
    return sums
