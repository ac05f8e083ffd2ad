"""The MTTKRPs of a caller's dense array, which is read in place.

A pass contracts a run of neighbouring modes with their factors. The partial product serves every other mode, until one
of those factors changes. Contracting the modes that changed last keeps it valid into the next sweep, so a tensor of
order N needs as few as N / (N - 1) passes a sweep. This is the multi-sweep dimension tree of Ma and Solomonik (2021).
"""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import TypeVar

import numpy as np

from mtc_fast._types import Array, Factors, Floats
from mtc_fast.kernels.host import VECTOR_BYTES
from mtc_fast.kernels.strided import TILE_ROWS, Axis, contract
from mtc_fast.kernels.threads import count_blocks, map_blocks
from mtc_fast.tensors.aligned import aligned, padded
from mtc_fast.tensors.modes import Grid, in_runs, khatri_rao

R = TypeVar("R")

# The cost model, in multiply-adds of a pass.
_CELL_COST = 16  # to read a cell from memory
_ENTRY_COST = 24  # to write or read an entry of a temporary
# A block may have a private output if it reads at least this many cells for each entry of that output.
_CELLS_TO_SHARE = 16
# A pass of up to this many multiply-adds is left to BLAS, which needs no padded operands.
_SMALL_PASS = 1 << 21
# Squares are summed in the array's own precision within chunks of this many cells, and in float64 across chunks.
_CHUNK = 1 << 17


@lru_cache(maxsize=256)
def _cheapest_run(shape: tuple[int, ...], coming: tuple[int, ...], width: int) -> range | None:
    """Choose the run of axes to contract, at the least cost for each ``coming`` axis that the pass will serve.

    None means every axis but ``coming[0]``, on both sides of it, which suits a long axis between short ones.
    """
    size = math.prod(shape)
    axis = coming[0]
    one_pass = size * max(width, _CELL_COST)

    def cost(run: range | None) -> float:
        if run is None:
            n_terms = math.prod(shape[axis + 1 :])
            return one_pass * (1 + TILE_ROWS / n_terms) + _ENTRY_COST * width * (size // shape[axis] + shape[axis])
        n_summed = math.prod(shape[run.start : run.stop])
        n_inner = math.prod(shape[run.stop :])
        n_served = len(list(itertools.takewhile(lambda each: each not in run, coming)))
        idle = -n_inner % TILE_ROWS / n_inner if n_inner > 1 else 0
        entries = 2 * n_summed + (1 + n_served) * size // n_summed
        return (one_pass * (1 + idle) + _ENTRY_COST * width * entries) / n_served

    runs = [range(*ends) for ends in itertools.combinations(range(len(shape) + 1), 2) if axis not in range(*ends)]
    return min([*runs, None] if 0 < axis < len(shape) - 1 else runs, key=cost)


def _parts(axis: Axis, n_parts: int, multiple: int = 1) -> list[Axis]:
    """Cut an axis into ``n_parts`` nearly equal ranges, which start at multiples of ``multiple``."""
    edges = [n * axis.last // n_parts // multiple * multiple for n in range(n_parts)]
    return [Axis(first, last, *axis[2:]) for first, last in itertools.pairwise([*edges, axis.last])]


def _contract(flat: Array, axes: tuple[Axis, Axis, Axis], factor: Array, out: Array) -> None:
    """Contract the array with a factor into ``out``, on all threads.

    Each block takes its own rows of ``out``. Where ``out`` is small, each sums its own terms into a private copy
    instead.
    """
    matrices, rows, terms = axes
    work = flat.size * max(out.shape[1], _CELL_COST)
    n_blocks = count_blocks(work, flat.size)
    n_private = count_blocks(work, flat.size // (_CELLS_TO_SHARE * out.size))
    if n_private > 1 and (n_private == n_blocks or len(out) < TILE_ROWS * n_blocks):
        if matrices.last > terms.last and not matrices.out_stride:
            blocks = [(part, rows, terms) for part in _parts(matrices, n_private)]
        else:
            blocks = [(matrices, rows, part) for part in _parts(terms, min(n_private, terms.last))]
        outs = aligned((len(blocks), *out.shape), out.dtype, zeroed=False)
        map_blocks(lambda n: contract(flat, *blocks[n], factor, outs[n]), range(len(blocks)))
        outs.sum(axis=0, out=out)
        return
    if matrices.out_stride and matrices.last >= n_blocks:
        blocks = [(part, rows, terms) for part in _parts(matrices, n_blocks)]
    else:
        blocks = [(matrices, part, terms) for part in _parts(rows, n_blocks, TILE_ROWS)]
    map_blocks(lambda block: contract(flat, *block, factor, out), blocks)


@dataclass(frozen=True)
class InPlace:
    """A dense tensor, with its modes in the order in which they lie in memory."""

    array: Array  # in C order, float32 or float64
    modes: tuple[int, ...]  # the tensor's mode for each axis of the array
    sweep: tuple[int, ...]  # the modes whose MTTKRPs will be needed, in their cyclic order

    format = "dense"

    @classmethod
    def of(cls, array: Array, sweep: Sequence[int], dtype: type | None = None) -> "InPlace":
        """Wrap an array, and copy it only if it is not contiguous in any order of axes or has another dtype.

        By default float32 is kept, and every other dtype becomes float64.
        """
        modes = list(range(array.ndim))
        if not array.flags.c_contiguous:
            modes.sort(key=lambda mode: -array.strides[mode])
        if dtype is None:
            dtype = np.float32 if array.dtype == np.float32 else np.float64
        return cls(np.asarray(array.transpose(modes), dtype, order="C"), tuple(modes), tuple(sweep))

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.array.shape[self.modes.index(mode)] for mode in range(len(self.modes)))

    @property
    def in_mode_order(self) -> Array:
        """A view of the array with its axes in the order of the tensor's modes."""
        return self.array.transpose(np.argsort(self.modes))

    @cached_property
    def energy(self) -> float:
        flat = self.array.reshape(-1)
        chunks = [flat[first : first + _CHUNK] for first in range(0, flat.size, _CHUNK)]
        return math.fsum(map_blocks(lambda chunk: float(np.vdot(chunk, chunk)), chunks))

    def products(self, rank: int) -> "InPlaceProducts":
        return InPlaceProducts(self, rank)

    def mttkrp(self, factors: Factors, mode: int) -> Floats:
        return replace(self, sweep=(mode,)).products(factors[mode].shape[1]).mttkrp(factors, mode)


class InPlaceProducts:
    """The `Products` of an `InPlace` tensor, computed in the array's own precision."""

    def __init__(self, tensor: InPlace, rank: int) -> None:
        self._flat = tensor.array.reshape(-1)
        self._shape = tensor.array.shape
        self._modes = tensor.modes
        self._flat.flags.writeable = False  # one compiled version then serves writable and read-only arrays
        self._sweep = [self._modes.index(mode) for mode in tensor.sweep]
        self._rank = rank
        self._is_small = self._flat.size * rank <= _SMALL_PASS
        self._lanes = VECTOR_BYTES // self._flat.itemsize
        self._workspace = self._flat[:0]  # reused for each pass's result, since fresh memory costs as much as a pass
        self._operands: dict[int, tuple[Array, Floats | float]] = {}
        self._partial: tuple[Sequence[int], Array, Floats | float] | None = (
            None  # the contracted axes, the partial product, and its column scales
        )

    def changed(self, mode: int) -> None:
        axis = self._modes.index(mode)
        self._operands.pop(axis, None)
        if self._partial and axis in self._partial[0]:
            self._partial = None

    def _scaled(self, factor: Array) -> tuple[Array, Floats | float]:
        """Return a factor as an operand of a pass, with the scales that its columns were divided by.

        Unless the pass is left to BLAS, rows are padded to whole SIMD vectors. Float32 columns are scaled to about 1 by
        powers of two, so that their products cannot overflow.
        """
        scales: Floats | float = 1.0
        if self._flat.dtype == np.float32:
            scales = np.ldexp(1.0, np.frexp(np.abs(factor).max(axis=0))[1])
            factor = factor / scales
        if self._is_small:
            return np.array(factor, self._flat.dtype, order="C"), scales
        return padded(factor, self._lanes, self._flat.dtype), scales

    def _operands_of(self, factors: Factors, axes: Sequence[int]) -> tuple[list[Array], Floats | float]:
        for axis in axes:
            if axis not in self._operands:
                self._operands[axis] = self._scaled(factors[self._modes[axis]])
        scales = math.prod(self._operands[axis][1] for axis in axes)
        return [self._operands[axis][0] for axis in axes], scales

    def _pass(self, factors: Factors, axis: int) -> tuple[Sequence[int], Array, Floats | float]:
        """Take the cheapest pass that serves ``axis``, and return the contracted axes, the product and its scales."""
        shape = self._shape
        position = self._sweep.index(axis)
        coming = (*self._sweep[position:], *self._sweep[:position])
        run = _cheapest_run(shape, coming, self._rank + -self._rank % self._lanes)
        summed = run or [each for each in range(len(shape)) if each != axis]
        operands, scales = self._operands_of(factors, summed)
        middle = run or range(axis, axis + 1)
        n_outer, n_middle, n_inner = map(
            math.prod, (shape[: middle.start], shape[middle.start : middle.stop], shape[middle.stop :])
        )
        if self._is_small:
            stack = self._flat.reshape(n_outer, n_middle, n_inner)
            factor = khatri_rao(operands)
            if run is None:
                return summed, stack.swapaxes(0, 1).reshape(n_middle, -1) @ factor, scales
            partial = stack[..., 0] @ factor if n_inner == 1 else stack.swapaxes(1, 2) @ factor
            return summed, partial.reshape(-1, self._rank), scales
        if run is None:
            axes = Axis(0, n_outer, n_middle * n_inner, n_inner, 0), Axis(0, n_middle, n_inner), Axis(0, n_inner, 1)
        elif n_inner == 1:
            axes = Axis(0, 1, 0), Axis(0, n_outer, n_middle), Axis(0, n_middle, 1)
        else:
            axes = Axis(0, n_outer, n_middle * n_inner, 0, n_inner), Axis(0, n_inner, 1), Axis(0, n_middle, n_inner)
        factor = operands[0] if len(operands) == 1 else padded(khatri_rao(operands), dtype=self._flat.dtype)
        size = self._flat.size // len(factor) * factor.shape[1]
        if self._workspace.size < size:
            self._workspace = aligned((size,), self._flat.dtype, zeroed=False)
        partial = self._workspace[:size].reshape(-1, factor.shape[1])
        _contract(self._flat, axes, factor, partial)
        return summed, partial, scales

    def mttkrp(self, factors: Factors, mode: int) -> Floats:
        axis = self._modes.index(mode)
        if self._partial is None or axis in self._partial[0]:
            self._partial = self._pass(factors, axis)
        summed, partial, scales = self._partial
        kept = [each for each in range(len(self._shape)) if each not in summed]
        operands, more_scales = self._operands_of(factors, [each for each in kept if each != axis])
        operands.insert(kept.index(axis), partial[:0])  # its own factor plays no part
        product = Grid(tuple(self._shape[each] for each in kept)).fold(partial, operands, kept.index(axis))
        return product[:, : self._rank] * (scales * more_scales)

    def by_rows(self, factors: Factors, mode: int, use: Callable[[slice, Floats], R]) -> list[R]:
        return in_runs(self.mttkrp(factors, mode), use)
