"""Multi-version tensor completion as Qian et al. (IJCAI 2021) describe it."""

import itertools
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import scipy

from mtc_fast._types import Array, Floats, Progress, Sparse
from mtc_fast.blocks.blocks import Blocks
from mtc_fast.counts.blocked import BlockedCounts
from mtc_fast.counts.counts import Counts
from mtc_fast.errors import ConvergenceWarning, InputError, generator, nonnegative, one_of, silent, warn, whole_number
from mtc_fast.models.factors import Components, FactorModel, problem_for
from mtc_fast.models.fitted import Context, Fitted
from mtc_fast.solver import online
from mtc_fast.solver.descent import descend, error_settled, loss_settled
from mtc_fast.solver.penalties import curvature, laplacian
from mtc_fast.solver.problem import Problem
from mtc_fast.solver.start import two_stage_start
from mtc_fast.solver.steps import hals, prox_linear
from mtc_fast.storage.schema import Tree

#: Each solver's step, its rule for stopping, and the most sweeps of its start, which a slow step needs more of.
_SOLVERS = {"hals": (hals, error_settled, 35), "prox-linear": (prox_linear, loss_settled, 50)}
_START_TOL = 1e-5
# On fewer cells than this, the passes are too small a share of the time for float32 to gain anything.
_SINGLE_CELLS = 1_000_000


def _unreported(counts: Counts, location: Floats, others: list[Floats]) -> Floats:
    return Components(location, *others).unreported(counts)[::-1]


def _in_unknown_cells(counts: Counts, location: Floats, others: list[Floats]) -> Sparse | None:
    if not counts.unknown_cells[0].size:
        return None
    return scipy.sparse.csr_array(Components(location, *others).in_unknown_cells(counts, 0))


class Fit(NamedTuple):
    factors: Components
    losses: Floats


class MTC(FactorModel[Fit]):
    """The paper's method: a nonnegative CP model of (location, feature, date, delay), summed over delays.

    Parameters
    ----------
    rank : int
        The number of components.
    graph : edge list or SciPy sparse matrix, optional
        Neighbouring locations, as for `AutoMTC`.
    max_iter, tol
        Stop when the error falls by less than ``tol`` of the data's norm, or with "prox-linear" when the loss falls by
        less than ``tol`` of itself. ``tol=0`` runs exactly ``max_iter`` iterations.
    random_state : int, Generator or None
        The seed of the start.
    solver : {"hals", "prox-linear"}
        Exact steps in each entry, or the paper's own gradient steps, which need many more iterations.
    alpha : float
        The weight of complete dates in the loss. Incomplete dates have ``1 - alpha``.
    graph_weight, smoothness : float
        The paper's weights on the graph Laplacian, and on second differences along date and delay. They have
        no units.
    update_sweeps : int
        Backward sweeps in each `update`.
    history, n_jobs : int, optional
        As for `AutoMTC`.

    Attributes
    ----------
    factors_ : Components
        With ``location``, ``feature``, ``date`` and ``delay``.
    loss_history_ : array
        The loss after each iteration of the latest fit or update.
    n_iter_ : int

    Examples
    --------
    >>> from mtc_fast import Reports
    >>> reports = Reports.from_array([[[[10, 5], [20, 10], [30, 0]]]])
    >>> MTC(rank=1).fit(reports).nowcast().estimate.round()
    array([[[15., 30., 45.]]])
    """

    def __init__(
        self,
        rank: int = 10,
        graph: Any = None,
        max_iter: int = 200,
        tol: float = 1e-5,
        random_state: int | np.random.Generator | None = 0,
        *,
        solver: str = "hals",
        alpha: float = 0.3,
        graph_weight: float = 1e-4,
        smoothness: float = 3e-3,
        update_sweeps: int = 1,
        history: int | None = None,
        n_jobs: int | None = None,
    ) -> None:
        self.rank, self.graph, self.max_iter, self.tol, self.random_state = rank, graph, max_iter, tol, random_state
        self.solver, self.alpha, self.graph_weight, self.smoothness = solver, alpha, graph_weight, smoothness
        self.update_sweeps, self.history, self.n_jobs = update_sweeps, history, n_jobs

    def _problem(self, counts: BlockedCounts, context: Context) -> Problem:
        if not isinstance(self.alpha, Real) or not 0 < float(self.alpha) < 1:
            raise InputError(f"alpha must lie between 0 and 1, not {self.alpha!r}.")
        weights = [np.ones(size) for size in counts.shape]
        weights[2] = np.where(counts.arrived[:, -1], self.alpha, 1 - self.alpha)
        smoothness = nonnegative("smoothness", self.smoothness)
        neighbours = laplacian(context.adjacency, nonnegative("graph_weight", self.graph_weight))
        penalties = [neighbours, None, *(curvature(size, smoothness) for size in counts.shape[2:])]
        problem = replace(problem_for(counts, weights, penalties), impute_unreported=True)
        return (
            replace(problem, precision=np.float32)
            if counts.n_series * len(problem.columns) >= _SINGLE_CELLS
            else problem
        )

    def _solve(self, counts: BlockedCounts, context: Context, progress: Progress) -> tuple[Fit, bool]:
        rank = whole_number("rank", self.rank, 1)
        max_iter = whole_number("max_iter", self.max_iter, 1)
        tol, problem = nonnegative("tol", self.tol), self._problem(counts, context)
        whole_number("update_sweeps", self.update_sweeps, 1)
        step, settled, n_start = _SOLVERS[one_of("solver", self.solver, _SOLVERS)]
        done = itertools.count(1)

        def tick() -> None:
            progress(next(done), n_start + max_iter)

        start = two_stage_start(
            problem, rank, generator(self.random_state), n_start, 1, partial(settled, _START_TOL), tick
        )
        solution = descend(problem, start, step, max_iter, partial(settled, tol) if tol else None, tick)
        return Fit(Components(*solution.factors), np.array(solution.losses)), solution.converged or tol == 0

    def _start(self, counts: BlockedCounts, context: Context, progress: Progress) -> Fit:
        fit, settled = self._solve(counts, context, progress)
        if not settled:
            warn(
                f"The loss was still falling after {self.max_iter} iterations. Raise max_iter or tol.",
                ConvergenceWarning,
            )
        return fit

    def _restart(self, counts: BlockedCounts, context: Context) -> Fit:
        return self._solve(counts, context, silent)[0]

    def _advance(self, state: Fit, counts: BlockedCounts, context: Context) -> Fit:
        n_sweeps = whole_number("update_sweeps", self.update_sweeps, 1)
        solution = online.advance(self._problem(counts, context), state.factors, prox_linear, n_sweeps)
        return Fit(Components(*solution.factors), np.array(solution.losses))

    def _to_come(self, state: Fit, counts: BlockedCounts) -> Blocks[Array]:
        return counts.apply(_unreported, counts.stored.cut(state.factors.location), state.factors[1:])

    def _in_gaps(self, state: Fit, counts: BlockedCounts) -> Blocks[Sparse | None]:
        return counts.apply(_in_unknown_cells, counts.stored.cut(state.factors.location), state.factors[1:])

    def _state_tree(self, fitted: Fitted[Fit]) -> Tree:
        return {"factors": fitted.state.factors.tree(), "losses": fitted.state.losses}

    def _state_from(self, tree: Tree, counts: BlockedCounts) -> Fit:
        return Fit(Components.from_tree(tree["factors"], counts.shape), tree["losses"])
