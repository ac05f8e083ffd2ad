"""The CP model of a multi-version tensor: its problem for the solver, and what its factors predict."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from mtc_fast._types import Array, Floats
from mtc_fast.counts.counts import Counts
from mtc_fast.models.base import Model
from mtc_fast.solver.penalties import Penalty
from mtc_fast.solver.problem import Problem
from mtc_fast.storage.schema import Tree, require
from mtc_fast.tensors.csf import Csf
from mtc_fast.tensors.modes import Coordinates, Grid
from mtc_fast.tensors.products import column_sums, reconstruct


class Components(NamedTuple):
    """Nonnegative (length, rank) matrices. A cell's model is the sum, over components, of their product."""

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
        """(date, series): the model summed over delays with ``weights`` (date, delay), from date ``first`` on."""
        return column_sums(self.location, self.feature, self.date[first:][: len(weights)] * (weights @ self.delay))

    def unreported(self, counts: Counts) -> Floats:
        """(date, series): the model summed over the delays still to come, on the incomplete dates."""
        first = counts.n_dates - counts.max_delay
        return self.over_delays(first, ~counts.arrived[first:])

    def in_unknown_cells(self, counts: Counts, first: int) -> Floats:
        """(date, series): the model summed over unknown cells, from date ``first`` on."""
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
    """An estimator that shows its factors. It hands out copies, which a caller may change."""

    @property
    def factors_(self) -> Components:
        return Components(*map(np.copy, self._require_fit().state.factors))

    @property
    def loss_history_(self) -> Floats:
        return self._require_fit().state.losses.copy()

    @property
    def n_iter_(self) -> int:
        return len(self.loss_history_)


def problem_for(
    counts: Counts, weights: Sequence[Floats], penalties: Sequence[Penalty | None], impute_unreported: bool = False
) -> Problem:
    """A column that is a gap in every series is left out like an unreported one, which costs nothing."""
    matrix, gaps, _ = counts.layers
    observed, unknown = counts.arrived, None
    if gaps.parts:
        cells = gaps.to_sparse()
        whole = np.bincount(cells.indices, minlength=cells.shape[1]) == cells.shape[0]
        observed = observed.copy()
        observed[tuple(counts.columns[:, whole])] = False
        cells.data[whole[cells.indices]] = 0
        cells.eliminate_zeros()
        unknown = Csf.from_sparse(cells) if cells.nnz else None
    columns = Coordinates(counts.shape[2:], counts.columns)
    return Problem(matrix, Grid(counts.shape[:2]), columns, weights, penalties, observed, impute_unreported, unknown)
