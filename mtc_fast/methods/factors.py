"""The CP model of a multi-version tensor: its problem for the solver, and what its factors predict."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from mtc_fast._types import Array, Bools, Floats, Ints
from mtc_fast.counts.blocked import BlockedCounts
from mtc_fast.counts.counts import Counts
from mtc_fast.counts.store.rows import SparseRows
from mtc_fast.models.base import Model
from mtc_fast.solver.passes import Slab
from mtc_fast.solver.penalties import Penalty
from mtc_fast.solver.problem import Problem
from mtc_fast.storage.schema import Tree, require
from mtc_fast.tensors.factors import reconstruct
from mtc_fast.tensors.modes import Coordinates, Grid, khatri_rao


class Components(NamedTuple):
    """The nonnegative CP factors, each (length, rank). A cell's model is the sum, over components, of their product."""

    location: Floats
    feature: Floats
    date: Floats
    delay: Floats

    def tree(self) -> Tree:
        return {"location": self.location, "feature": self.feature, "date": self.date, "delay": self.delay}

    @classmethod
    def from_tree(cls, tree: Tree, shape: tuple[int, ...]) -> "Components":
        factors = cls(tree["location"], tree["feature"], tree["date"], tree["delay"])
        shapes = [(size, factors.location.shape[-1]) for size in shape]
        require(
            [each.shape for each in factors] == shapes and all(each.dtype == np.float64 for each in factors), "a factor"
        )
        return factors

    def over_delays(self, first: int, weights: Array) -> Floats:
        """Sum the model over delays with ``weights`` (date, delay), as (date, series) from date ``first`` on."""
        return self.date[first:][: len(weights)] * (weights @ self.delay) @ khatri_rao(self[:2]).T

    def unreported(self, counts: Counts) -> Floats:
        """Sum the model over the delays that are still to come, as (incomplete date, series)."""
        first = counts.n_dates - counts.max_delay
        return self.over_delays(first, ~counts.arrived[first:])

    def in_unknown_cells(self, counts: Counts, first: int) -> Floats:
        """Sum the model over the unknown cells, as (date, series) from date ``first`` on."""
        out = np.zeros((counts.n_dates - first, counts.n_series))
        if counts.has_gaps:
            series, column = counts.unknown_cells
            series, column = (each[counts.columns[0, column] >= first] for each in (series, column))
            date, delay = counts.columns[:, column]
            values = reconstruct(self, (*np.divmod(series, len(self.feature)), date, delay))
            np.add.at(out, (date - first, series), values)
        return out


class _Solved(Protocol):
    @property
    def factors(self) -> Components: ...

    @property
    def losses(self) -> Floats: ...


_State = TypeVar("_State", bound=_Solved)


class FactorModel(Model[_State]):
    """An estimator that exposes its CP factors. It hands out copies, which a caller may change."""

    @property
    def factors_(self) -> Components:
        """A copy of the CP factors ``location``, ``feature``, ``date`` and ``delay``, each an array (length, rank)."""
        return Components(*map(np.copy, self._require_fit().state.factors))

    @property
    def loss_history_(self) -> Floats:
        """A copy of the loss after each iteration of the latest fit or update."""
        return self._require_fit().state.losses.copy()

    @property
    def n_iter_(self) -> int:
        """The number of iterations in ``loss_history_``."""
        return len(self.loss_history_)


def _gaps_by_column(counts: Counts) -> Ints:
    return np.bincount(counts.layers.gaps.cells()[1], minlength=counts.columns.shape[1])


def _slab(counts: Counts, scattered: Bools | None) -> Slab:
    """Give one block's part of the problem. ``scattered`` marks the columns whose gaps are imputed."""
    matrix = counts.layers.observed
    unknown = None
    if scattered is not None:
        series, columns, marks = counts.layers.gaps.cells()
        kept = scattered[columns]
        if kept.any():
            unknown = SparseRows.from_cells(series[kept], columns[kept], marks[kept], matrix.shape)
    return Slab(matrix, Grid(counts.shape[:2]), unknown)


def problem_for(counts: BlockedCounts, weights: Sequence[Floats], penalties: Sequence[Penalty | None]) -> Problem:
    """State the CP problem of the counts for the solver, with weights and a penalty for each mode.

    A column that is a gap in every series is left out like an unreported one, which costs nothing.
    """
    reported = counts.arrived.copy()
    scattered = None
    if counts.has_gaps:
        n_gaps = np.sum(counts.map(_gaps_by_column), axis=0)
        reported[tuple(counts.columns[:, n_gaps == counts.n_series])] = False
        is_scattered = (n_gaps > 0) & (n_gaps < counts.n_series)
        scattered = is_scattered if is_scattered.any() else None
    columns = Coordinates(counts.shape[2:], counts.columns)
    return Problem(
        counts.apply(_slab, scattered), columns, weights, penalties, reported, has_unknown=scattered is not None
    )
