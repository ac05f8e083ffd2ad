"""The CP model of a multi-version tensor: its problem for the solver, and what its factors predict."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from mtc_fast._types import Array, Floats
from mtc_fast.models.base import Model
from mtc_fast.reports import UNKNOWN, Reports
from mtc_fast.solver.penalties import Penalty
from mtc_fast.solver.problem import Problem
from mtc_fast.tensors.csf import Csf
from mtc_fast.tensors.modes import Coordinates, Grid
from mtc_fast.tensors.products import column_sums, reconstruct


class Components(NamedTuple):
    """Nonnegative (length, rank) matrices. A cell's model is the sum, over components, of their product."""

    location: Floats
    feature: Floats
    date: Floats
    delay: Floats

    def fits(self, reports: Reports) -> bool:
        shapes = [(size, self.location.shape[-1]) for size in reports.shape]
        return [factor.shape for factor in self] == shapes and all(factor.dtype == np.float64 for factor in self)

    def over_delays(self, first: int, weights: Array) -> Floats:
        """(date, series): the model summed over delays with ``weights`` (date, delay), from date ``first`` on."""
        return column_sums(self.location, self.feature, self.date[first:][: len(weights)] * (weights @ self.delay))

    def unreported(self, reports: Reports) -> Floats:
        """(date, series): the model summed over the delays still to come, on the incomplete dates."""
        first = reports.shape[2] - reports.max_delay
        return self.over_delays(first, ~reports._arrived[first:])

    def in_unknown_cells(self, reports: Reports, first: int) -> Floats:
        """(date, series): the model summed over unknown cells, from date ``first`` on."""
        out = np.zeros((reports.shape[2] - first, reports._n_series))
        if reports._layers.gaps.parts:
            columns = np.flatnonzero(reports._columns[0] >= first)
            gaps = reports._layers.gaps.select(columns).to_sparse().tocoo()
            series, column = gaps.row[gaps.data == UNKNOWN], columns[gaps.col[gaps.data == UNKNOWN]]
            date, delay = reports._columns[:, column]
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
        return Components(*map(np.copy, self._require_fit()[1].factors))

    @property
    def loss_history_(self) -> Floats:
        return self._require_fit()[1].losses.copy()

    @property
    def n_iter_(self) -> int:
        return len(self.loss_history_)


def problem_for(
    reports: Reports, weights: Sequence[Floats], penalties: Sequence[Penalty | None], impute_unreported: bool = False
) -> Problem:
    """A column that is a gap in every series is left out like an unreported one, which costs nothing."""
    counts, gaps, _ = reports._layers
    observed, unknown = reports._arrived, None
    if gaps.parts:
        cells = gaps.to_sparse()
        whole = np.bincount(cells.indices, minlength=cells.shape[1]) == cells.shape[0]
        observed = observed.copy()
        observed[tuple(reports._columns[:, whole])] = False
        cells.data[whole[cells.indices]] = 0
        cells.eliminate_zeros()
        unknown = Csf.from_sparse(cells) if cells.nnz else None
    columns = Coordinates(reports.shape[2:], reports._columns)
    return Problem(counts, Grid(reports.shape[:2]), columns, weights, penalties, observed, impute_unreported, unknown)
