"""A sparse tensor, and its products with CP factors."""

import itertools
import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import TypeVar

import numpy as np

from mtc_fast._types import Factors, Floats, Ints
from mtc_fast.decompositions.sparse.building import Storage, build, cells_of
from mtc_fast.decompositions.sparse.sorted import Sorted, Stretch
from mtc_fast.kernels.sparse import products as kernels
from mtc_fast.kernels.sparse.products import LINE
from mtc_fast.kernels.threads import map_blocks
from mtc_fast.tensors.aligned import LINE_BYTES, address, aligned, has_spare_line, padded
from mtc_fast.tensors.cells import Cells
from mtc_fast.tensors.modes import Grid, in_runs, khatri_rao

R = TypeVar("R")

# A factor whose rows are each read this often is worth a copy in which they start on cache lines.
_READS_TO_ALIGN = 24
# A block with a private output takes this many cells for each output row, so that adding up the outputs is cheap.
_CELLS_TO_SHARE = 100
# A pseudo-group whose index is a fibre's number, and whose factor is the fibres' sums.
_FIBRES = -1


@dataclass(frozen=True)
class SparseTensor:
    """A sparse tensor whose cells are stored sorted by each group of modes."""

    shape: tuple[int, ...]
    storage: Storage
    n_cells: int
    format = "csf"

    @classmethod
    def of(cls, cells: Cells, *, merge: bool = True, fibres: bool = True) -> "SparseTensor":
        """Build the tensor from a list of cells, in which repeated cells add up.

        ``poisson_updates`` and ``normal_equations`` need a tensor with both ``merge`` and ``fibres`` off.
        """
        storage = build(cells, merge=merge, fibres=fibres)
        last = storage.leaves or storage.orders[-1]
        assert last is not None
        return cls(cells.shape, storage, len(last.records.words))

    @property
    def energy(self) -> float:
        return self.storage.energy

    @property
    def nbytes(self) -> int:
        _, orders, leaves, _ = self.storage
        return sum(each.nbytes for each in (*orders, leaves) if each is not None)

    def order(self, group: int) -> Sorted:
        """Return the records sorted by a group, or by the last group if it has no order of its own."""
        order = self.storage.orders[group] or self.storage.orders[-1]
        assert order is not None
        return order

    def cells(self) -> Cells:
        """Return the stored cells, which are distinct."""
        leaves = self.storage.leaves
        return cells_of(self.order(-1).records, leaves.records if leaves else None, self.shape, self.storage.groups)

    def products(self, rank: int) -> "SparseProducts":
        return SparseProducts(self, rank)

    def mttkrp(self, factors: Factors, mode: int) -> Floats:
        return self.products(factors[mode].shape[1]).mttkrp(factors, mode)


class SparseProducts:
    """The `Products` of a sparse tensor.

    One pass serves all modes of a group, and one pass along the fibres serves all modes across them.
    """

    def __init__(self, tensor: SparseTensor, rank: int) -> None:
        self._tensor = tensor
        self._rank = rank
        self._stride = rank + -rank % LINE
        self._groups = tensor.storage.groups
        self._leaves = tensor.storage.leaves
        self._group_of = {mode: n for n, group in enumerate(self._groups) for mode in group}
        self._operands: dict[int, Floats] = {}
        self._workspace: Floats | None = None  # reused for the fibres' sums
        self._partial: tuple[int, Floats] | None = None  # the MTTKRP of a group, which serves all of its modes

    def changed(self, mode: int) -> None:
        group = self._group_of[mode]
        self._operands.pop(group, None)
        if group == 0:
            self._operands.pop(_FIBRES, None)
        if self._partial and self._partial[0] != group:
            self._partial = None

    def _fibre_sums(self, factors: Factors, leaves: Sorted) -> Floats:
        """Contract each fibre with the first group's factor, which gives sums that serve all other groups."""
        if self._workspace is None:
            self._workspace = aligned((leaves.length, self._stride), zeroed=False)
        table = self._table(factors, [0])
        sums = self._workspace
        records = leaves.records
        cuts = records.starts[np.searchsorted(records.starts, leaves.even_cuts(self._stride, leaves.length))]
        spans = list(itertools.pairwise(np.unique(cuts).tolist()))
        map_blocks(lambda span: kernels.multiply_cells(records, *span, 0, table, sums), spans)
        return sums

    def _operand(self, factors: Factors, group: int) -> Floats:
        """Return a group's factor in a form that the kernels can read in whole cache lines."""
        if group == _FIBRES and self._leaves:
            return self._fibre_sums(factors, self._leaves)
        factor = khatri_rao([factors[mode] for mode in self._groups[group]])
        whole_lines = self._rank == self._stride
        often_read = self._tensor.n_cells > _READS_TO_ALIGN * len(factor)
        if often_read and not (whole_lines and address(factor) % LINE_BYTES == 0):
            return padded(factor, LINE)
        readable = factor.flags.c_contiguous and factor.dtype == np.float64 and (whole_lines or has_spare_line(factor))
        return factor if readable else padded(factor, LINE if often_read else 1)

    def _table(self, factors: Factors, groups: list[int]) -> Ints:
        """Return the address and row stride of each group's factor, as the kernels take them.

        This object keeps the arrays alive.
        """
        for group in groups:
            if group not in self._operands:
                self._operands[group] = self._operand(factors, group)
        return np.array([(address(self._operands[group]), self._operands[group].shape[1]) for group in groups])

    def _others(self, group: int) -> list[int]:
        """List the other groups in the order of their indices in the records of ``group``.

        A fibre's record ends with its number, in place of an index in the first group.
        """
        others = [*range(group + 1, len(self._groups)), *range(group)]
        return [*(other for other in others if other), _FIBRES] if self._leaves and group else others

    def _spread(self, factors: Factors) -> Floats:
        """Compute the MTTKRP of the first group, along which the fibres run, by scattering their cells.

        Each block adds into a private output.
        """
        fibres = self._tensor.order(-1).records
        leaves = self._leaves
        length = len(self._grid(0))
        assert leaves is not None
        table = self._table(factors, list(range(1, len(self._groups))))

        def spread(span: tuple[int, int]) -> Floats:
            out = aligned((length, self._stride))
            kernels.spread_fibres(fibres, *span, table, leaves.records, out)
            return out

        cuts = leaves.even_cuts(self._stride, max(2, self._tensor.n_cells // (_CELLS_TO_SHARE * length)))
        spans = itertools.pairwise(np.unique(np.searchsorted(leaves.records.starts, cuts)).tolist())
        return reduce(operator.iadd, map_blocks(spread, list(spans)))

    def _group_rows(self, factors: Factors, group: int, use: Callable[[slice, Floats], R]) -> list[R]:
        order = self._tensor.storage.orders[group]
        if order is None:
            return in_runs(self._spread(factors)[:, : self._rank], use)
        table = self._table(factors, self._others(group))

        def fill(block: Stretch, out: Floats) -> None:
            kernels.multiply_cells(order.records, block.first, block.last, block.rows.start, table, out)

        return order.by_rows((self._stride,), fill, lambda rows, sums: use(rows, sums[:, : self._rank]))

    def _grid(self, group: int) -> Grid:
        return Grid(tuple(self._tensor.shape[mode] for mode in self._groups[group]))

    def _folded(self, partial: Floats, factors: Factors, mode: int) -> Floats:
        group = self._group_of[mode]
        members = self._groups[group]
        return self._grid(group).fold(partial, [factors[member] for member in members], members.index(mode))

    def _whole(self, factors: Factors, group: int) -> Floats:
        out = np.empty((len(self._grid(group)), self._rank))
        self._group_rows(factors, group, out.__setitem__)
        return out

    def mttkrp(self, factors: Factors, mode: int) -> Floats:
        group = self._group_of[mode]
        if len(self._groups[group]) == 1:
            return self._whole(factors, group)
        if self._partial is None or self._partial[0] != group:
            self._partial = group, self._whole(factors, group)
        return self._folded(self._partial[1], factors, mode)

    def by_rows(self, factors: Factors, mode: int, use: Callable[[slice, Floats], R]) -> list[R]:
        group = self._group_of[mode]
        if len(self._groups[group]) == 1:
            return self._group_rows(factors, group, use)
        return in_runs(self.mttkrp(factors, mode), use)

    def poisson_updates(
        self, factors: Factors, mode: int, n_steps: int, n_updates: int, least_model: float
    ) -> tuple[Floats, Floats, Floats]:
        """Apply ``n_updates`` multiplicative updates of CP-APR to a copy of one factor.

        Return the new factor, its last ascents (the multipliers of an update), and the largest KKT violation at each of
        ``n_steps`` steps.
        """
        order = self._tensor.order(mode)
        records = order.records
        table = self._table(factors, self._others(mode))
        own = factors[mode]
        updated = np.zeros_like(own) if n_updates else own.copy()
        ascents = np.zeros_like(own)

        def run(span: tuple[int, int]) -> Floats:
            violations = np.zeros(n_steps)
            kernels.poisson_updates(records, *span, table, n_updates, least_model, own, updated, ascents, violations)
            return violations

        cuts = np.searchsorted(records.starts, order.even_cuts(self._stride * n_steps, len(records.rows)))
        violations = np.max(
            [np.zeros(n_steps), *map_blocks(run, list(itertools.pairwise(np.unique(cuts).tolist())))], axis=0
        )
        # A row without cells has no ascent, and is zero after one update.
        of_empty_rows = np.zeros(n_steps)
        of_empty_rows[: 1 if n_updates else None] = min(np.delete(own, records.rows, axis=0).max(initial=0), 1)
        return updated, ascents, np.maximum(violations, of_empty_rows)

    def normal_equations(self, factors: Factors, mode: int, use: Callable[[slice, Floats, Floats], R]) -> list[R]:
        """Call ``use`` on each run of rows, with each row's Gram matrix over its own cells and its MTTKRP."""
        order = self._tensor.order(mode)
        table = self._table(factors, self._others(mode))
        rank = self._rank

        def fill(block: Stretch, out: Floats) -> None:
            kernels.normal_equations(order.records, block.first, block.last, block.rows.start, table, rank, out)

        def unpacked(rows: slice, sums: Floats) -> R:
            return use(rows, sums[:, 1 : rank + 1, :rank].copy(), sums[:, 0, :rank].copy())

        return order.by_rows(kernels.normal_shape(rank), fill, unpacked)
