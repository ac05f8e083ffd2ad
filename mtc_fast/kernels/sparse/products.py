"""Sums over the records of each row, with components in the vector lanes.

``factors`` is a table with one entry for each index of a record: the address of that mode's factor, and its row stride.
Factor rows are read in whole cache lines, so readable memory must follow the last one. Values beyond the rank stay in
their own lanes, and so do not reach the result.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mtc_fast._types import Floats, Ints
from mtc_fast.kernels.policy import helper, kernel
from mtc_fast.kernels.sparse.sorting import row_of
from mtc_fast.kernels.vectors import Accumulator, Code, Index, Memory, routine

#: The number of components in a cache line. An output's rows are padded to whole lines.
LINE = 8
# The number of lines whose sums stay in registers during one visit to a row's records.
_LINES = 4
# Records of up to this many indices get an unrolled loop, which is 1.5 times as fast as the general one.
_UNROLLED_MODES = 4
# The number of cells whose Khatri-Rao rows are written out at a time. Such a strip stays in the first-level cache.
_STRIP = 64
# The number of Khatri-Rao entries that are kept for reuse between the Poisson updates of one row.
_KEPT_ENTRIES = 1 << 19
# The number of independent accumulators, which hide the latency of a multiply-add.
_CHAINS = 4


class Records(NamedTuple):
    """Records sorted by one mode."""

    rows: Ints  # the rows that hold any record, ascending
    starts: Ints  # ``rows[n]`` holds the records from ``starts[n]`` to ``starts[n + 1]``
    words: Ints  # (record, word): each record's indices, and then its value
    n_indices: int


@helper
def _value_mask(n_value_words: int) -> int:
    """Return the bit mask that selects a record's value from its last two words."""
    return -1 if n_value_words == 2 else -1 << 32


def _times_row(terms: list[Accumulator], factors: Memory, mode: Index | int, row: Index, low: Index) -> None:
    factor = factors.pointee(mode * 2)
    at = row * factors.index(mode * 2 + 1) + low
    for line, term in enumerate(terms):
        term.multiply(factor.load(at + line * LINE, LINE))


def _times_rows(
    code: Code, terms: list[Accumulator], factors: Memory, words: Memory, at: Index, n_modes: Index | int, low: Index
) -> None:
    """Multiply by the factor rows that the record at ``at`` names. A fixed number of modes is unrolled."""
    for mode in range(n_modes) if isinstance(n_modes, int) else code.loop(0, n_modes):
        _times_row(terms, factors, mode, words.index(at + mode), low)


def _each_order(code: Code, n_modes: Index) -> Iterator[Index | int]:
    """Emit the body for each small number of modes, and once for any other."""
    for count in code.cases(n_modes.at_most(_UNROLLED_MODES + 1), _UNROLLED_MODES + 1):
        yield count if count <= _UNROLLED_MODES else n_modes


@routine
def _row_of_cells(
    code: Code, words: Memory, width: Index, mask: Index, first: Index, last: Index, factors: Memory, n_modes: Index,
    out: Memory, at: Index, low: Index, n_lines: Index,
) -> None:  # fmt: skip
    """Write ``n_lines`` cache lines of one row's MTTKRP, from component ``low`` on."""
    for modes in _each_order(code, n_modes):
        for n in code.cases(n_lines, _LINES):
            sums = [code.accumulator(code.zeros(LINE)) for _ in range(n)]
            for cell in code.loop(first, last):
                value = words.splat_bits(cell * width + width - 2, mask, LINE)
                terms = [code.accumulator(value) for _ in sums]
                _times_rows(code, terms, factors, words, cell * width, modes, low)
                for total, term in zip(sums, terms, strict=True):
                    total.add(term.value)
            for line, total in enumerate(sums):
                out.store(at + low + line * LINE, total.value)


@kernel
def multiply_cells(cells: Records, first: int, last: int, first_row: int, factors: Ints, out: Floats) -> None:
    """Set ``out[row - first_row]`` to the MTTKRP of the cells from ``first`` to ``last``, for their rows."""
    rows, starts, words, n_modes = cells
    width = words.shape[1]
    stride = out.shape[1]
    mask = _value_mask(words.shape[1] - n_modes)
    for n in range(row_of(starts, first), row_of(starts, last - 1) + 1):
        begin = max(starts[n], first)
        end = min(starts[n + 1], last)
        at = (rows[n] - first_row) * stride
        for low in range(0, stride, _LINES * LINE):
            n_lines = min(_LINES, (stride - low) // LINE)
            _row_of_cells(words, width, mask, begin, end, factors, n_modes, out, at, low, n_lines)


@routine
def _spread_row(
    code: Code, words: Memory, n_modes: Index, first: Index, last: Index, factors: Memory, row: Index, starts: Memory,
    leaves: Memory, width: Index, mask: Index, out: Memory, stride: Index, low: Index, n_lines: Index,
) -> None:  # fmt: skip
    """Scatter the fibres of one row into ``out``, for ``n_lines`` cache lines from component ``low`` on."""
    for n in code.cases(n_lines, _LINES):
        for fibre in code.loop(first, last):
            terms = [code.accumulator(code.ones(LINE)) for _ in range(n)]
            _times_row(terms, factors, n_modes, row, low)
            _times_rows(code, terms, factors, words, fibre * (n_modes + 2), n_modes, low)
            for cell in code.loop(starts.index(fibre), starts.index(fibre + 1)):
                value = leaves.splat_bits(cell * width + width - 2, mask, LINE)
                at = leaves.index(cell * width) * stride + low
                for line, term in enumerate(terms):
                    total = code.accumulator(out.load(at + line * LINE, LINE))
                    total.add_product(value, term.value)
                    out.store(at + line * LINE, total.value)


@kernel
def spread_fibres(fibres: Records, first: int, last: int, factors: Ints, leaves: Records, out: Floats) -> None:
    """Add the fibres from ``first`` to ``last`` to ``out``, the MTTKRP of the mode along which they run.

    The last of ``factors`` is that of the fibres' rows. The fibres are in the order of their numbers, by which their
    ``leaves`` are sorted.
    """
    rows = fibres.rows
    starts = fibres.starts
    words = fibres.words
    n_modes = fibres.n_indices - 1
    width = leaves.words.shape[1]
    stride = out.shape[1]
    mask = _value_mask(leaves.words.shape[1] - 1)
    for n in range(row_of(starts, first), row_of(starts, last - 1) + 1):
        begin = max(starts[n], first)
        end = min(starts[n + 1], last)
        for low in range(0, stride, _LINES * LINE):
            _spread_row(
                words, n_modes, begin, end, factors, rows[n], leaves.starts, leaves.words, width, mask, out, stride,
                low, min(_LINES, (stride - low) // LINE),
            )  # fmt: skip


@routine
def _write_strip(
    code: Code, words: Memory, width: Index, mask: Index, first: Index, n_cells: Index, factors: Memory, n_modes: Index,
    strip: Memory, stride: Index, values: Memory,
) -> None:  # fmt: skip
    """Write the Khatri-Rao rows of ``n_cells`` cells to ``strip``, and their values to ``values``."""
    for modes in _each_order(code, n_modes):
        for low in code.loop(0, stride, LINE):
            for cell in code.loop(0, n_cells):
                record = (first + cell) * width
                term = code.accumulator(code.ones(LINE))
                _times_rows(code, [term], factors, words, record, modes, low)
                strip.store(cell * stride + low, term.value)
                values.store(cell, words.splat_bits(record + width - 2, mask, 1))


@routine
def _add_weighted(
    code: Code, strip: Memory, n_cells: Index, stride: Index, weights: Memory, out: Memory, at: Index
) -> None:
    """Add weights @ strip to ``out``. The weights after the last cell are first set to zero, as padding."""
    weights.store(n_cells, code.zeros(_CHAINS))
    for low in code.loop(0, stride, LINE):
        sums = [code.accumulator(code.zeros(LINE)) for _ in range(_CHAINS)]
        for cell in code.loop(0, n_cells, _CHAINS):
            for n, total in enumerate(sums):
                total.add_product(weights.splat(cell + n, LINE), strip.load((cell + n) * stride + low, LINE))
        for total in sums:
            out.add(at + low, total.value)


@routine
def _evaluate(code: Code, strip: Memory, n_cells: Index, stride: Index, row: Memory, out: Memory) -> None:
    """Set ``out`` to strip @ row, `LINE` cells at a time."""
    for cell in code.loop(0, n_cells, LINE):
        dots = [code.accumulator(code.zeros(LINE)) for _ in range(LINE)]
        for low in code.loop(0, stride, LINE):
            for n, dot in enumerate(dots):
                dot.add_product(row.load(low, LINE), strip.load((cell + n) * stride + low, LINE))
        out.store(cell, code.totals([dot.value for dot in dots]))


@kernel
def poisson_updates(
    cells: Records, first: int, last: int, factors: Ints, n_updates: int, least_model: float, own: Floats,
    updated: Floats, ascents: Floats, violations: Floats,
) -> None:  # fmt: skip
    """Apply CP-APR's multiplicative updates (Chi and Kolda 2012) to the rows ``cells.rows[first:last]`` of ``own``.

    A row's ascent is the MTTKRP of its counts divided by the model. It is computed once for each entry of
    ``violations``, which keeps the largest violation of the KKT conditions at that step. In the first ``n_updates``
    steps, the row is multiplied by it. The new rows go to ``updated``, and their last ascents to ``ascents``.
    """
    rows, starts, words, n_modes = cells
    width = words.shape[1]
    rank = own.shape[1]
    stride = rank + -rank % LINE
    mask = _value_mask(words.shape[1] - n_modes)
    longest = 0
    for n in range(first, last):
        longest = max(longest, starts[n + 1] - starts[n])
    n_kept = min(longest, _KEPT_ENTRIES // stride) // _STRIP * _STRIP + _STRIP
    # The Khatri-Rao rows of a row's first n_kept cells are computed once.
    # Those of any further cells are recomputed at each step, in one spare strip.
    strips = np.zeros((n_kept + _STRIP + LINE) * stride)
    counts = np.zeros(n_kept + _STRIP)
    ratios = np.zeros(_STRIP + LINE)
    row = np.zeros(stride)
    ascent = np.zeros(stride)
    for n in range(first, last):
        for r in range(rank):
            row[r] = own[rows[n], r]
        for step in range(violations.size):
            for r in range(stride):
                ascent[r] = 0
            for begin in range(starts[n], starts[n + 1], _STRIP):
                n_cells = min(_STRIP, starts[n + 1] - begin)
                at = min(begin - starts[n], n_kept)
                strip = strips[at * stride :]
                own_counts = counts[at:]
                if step == 0 or at == n_kept:
                    _write_strip(words, width, mask, begin, n_cells, factors, n_modes, strip, stride, own_counts)
                _evaluate(strip, n_cells, stride, row, ratios)
                for cell in range(n_cells):
                    ratios[cell] = own_counts[cell] / max(ratios[cell], least_model)
                _add_weighted(strip, n_cells, stride, ratios, ascent, 0)
            for r in range(rank):
                violations[step] = max(violations[step], abs(min(row[r], 1 - ascent[r])))
                row[r] *= ascent[r] if step < n_updates else 1.0
        for r in range(rank):
            updated[rows[n], r] = row[r]
            ascents[rows[n], r] = ascent[r]


@routine
def _add_gram(code: Code, strip: Memory, n_cells: Index, stride: Index, rank: Index, out: Memory, at: Index) -> None:
    for top in code.loop(0, rank, _CHAINS):
        for low in code.loop(0, stride, LINE):
            spots = [at + (top + r) * stride + low for r in range(_CHAINS)]
            sums = [code.accumulator(out.load(spot, LINE)) for spot in spots]
            for cell in code.loop(0, n_cells):
                for r, total in enumerate(sums):
                    total.add_product(strip.splat(cell * stride + top + r, LINE), strip.load(cell * stride + low, LINE))
            for spot, total in zip(spots, sums, strict=True):
                out.store(spot, total.value)


def normal_shape(rank: int) -> tuple[int, int]:
    """Return the padded shape of one row's output of `normal_equations`."""
    return 1 + rank + -rank % _CHAINS, rank + -rank % LINE


@kernel
def normal_equations(
    cells: Records, first: int, last: int, first_row: int, factors: Ints, rank: int, out: Floats
) -> None:
    """Add each row's MTTKRP to ``out[row - first_row, 0]``, and below it the Gram matrix over its own cells."""
    rows, starts, words, n_modes = cells
    width = words.shape[1]
    stride = out.shape[2]
    mask = _value_mask(words.shape[1] - n_modes)
    strip = np.zeros(_STRIP * stride)
    values = np.zeros(_STRIP + LINE)
    for n in range(row_of(starts, first), row_of(starts, last - 1) + 1):
        end = min(starts[n + 1], last)
        at = (rows[n] - first_row) * out.shape[1] * stride
        for begin in range(max(starts[n], first), end, _STRIP):
            n_cells = min(_STRIP, end - begin)
            _write_strip(words, width, mask, begin, n_cells, factors, n_modes, strip, stride, values)
            _add_weighted(strip, n_cells, stride, values, out, at)
            _add_gram(strip, n_cells, stride, rank, out, at + stride)
