"""Multi-version tensor completion as Qian et al. (IJCAI 2021) describe it."""

import copy
import itertools
from dataclasses import dataclass, replace
from functools import partial
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
import scipy

from mtc_fast._types import Array, Floats, Progress, Seed, Sparse
from mtc_fast.blocks.blocks import Blocks
from mtc_fast.counts.blocked import BlockedCounts
from mtc_fast.counts.counts import Counts
from mtc_fast.errors import (
    ConvergenceWarning,
    InputError,
    generator,
    no_progress,
    nonnegative,
    one_of,
    warn,
    whole_number,
)
from mtc_fast.fits.method import Context, OnlineMethod
from mtc_fast.methods.factors import Components, FactorModel, problem_for
from mtc_fast.screening.missed import Rhythm
from mtc_fast.solver import online
from mtc_fast.solver.descent import descend, error_settled, loss_settled
from mtc_fast.solver.penalties import curvature, laplacian
from mtc_fast.solver.problem import DATE, Problem
from mtc_fast.solver.start import random_factors, two_stage_start
from mtc_fast.solver.steps import hals, prox_linear
from mtc_fast.storage.schema import Tree

#: For each solver: its step, its stopping rule, and the most sweeps of its start. A slower step needs more sweeps.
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


class Factorised(NamedTuple):
    """The state of `MTC`: the CP factors, and the loss after each iteration of the latest fit or update."""

    factors: Components
    losses: Floats


@dataclass(frozen=True, kw_only=True)
class Completion(OnlineMethod[Factorised]):
    """The algorithm of `MTC`, with its checked arguments."""

    rank: int
    max_iter: int
    tol: float
    random_state: Seed
    solver: str
    alpha: float
    graph_weight: float
    smoothness: float
    update_sweeps: int
    drawn_seed: int | None

    def repairs_only_plain(self, rhythm: Rhythm) -> bool:
        """Limit the repairs to plain outliers always, since some repaired cells can lead to another local minimum."""
        return True

    def problem(self, counts: BlockedCounts, context: Context) -> Problem:
        """State the paper's objective: dates weighted by ``alpha``, the graph Laplacian, and second differences."""
        weights = [np.ones(size) for size in counts.shape]
        weights[DATE] = np.where(counts.arrived[:, -1], self.alpha, 1 - self.alpha)
        neighbours = laplacian(context.adjacency, self.graph_weight)
        penalties = [neighbours, None, *(curvature(size, self.smoothness) for size in counts.shape[DATE:])]
        problem = replace(problem_for(counts, weights, penalties), impute_unreported=True)
        if counts.n_series * len(problem.columns) >= _SINGLE_CELLS:
            return replace(problem, precision=np.float32)
        return problem

    def _solve(
        self, counts: BlockedCounts, context: Context, seed: Seed, progress: Progress
    ) -> tuple[Factorised, bool]:
        """Fit the factors from a random start, and tell whether the loss has settled."""
        problem = self.problem(counts, context)
        step, settled, n_start = _SOLVERS[self.solver]
        done = itertools.count(1)

        def tick() -> None:
            progress(next(done), n_start + self.max_iter)

        start = random_factors(problem.shape, self.rank, generator(seed))
        start = two_stage_start(problem, start, n_start, 1, partial(settled, _START_TOL), tick)
        solution = descend(problem, start, step, self.max_iter, partial(settled, self.tol) if self.tol else None, tick)
        return Factorised(Components(*solution.factors), np.array(solution.losses)), solution.converged or self.tol == 0

    def start(self, counts: BlockedCounts, context: Context, progress: Progress) -> Factorised:
        fit, has_settled = self._solve(counts, context, self.random_state, progress)
        if not has_settled:
            warn(
                f"The loss was still falling after {self.max_iter} iterations. Raise max_iter or tol.",
                ConvergenceWarning,
            )
        return fit

    def restart(self, counts: BlockedCounts, context: Context) -> Factorised:
        seed = self.random_state if self.drawn_seed is None else self.drawn_seed
        return self._solve(counts, context, seed, no_progress)[0]

    def advance(self, state: Factorised, counts: BlockedCounts, context: Context) -> Factorised:
        solution = online.advance(self.problem(counts, context), state.factors, prox_linear, self.update_sweeps)
        return Factorised(Components(*solution.factors), np.array(solution.losses))

    def to_come(self, state: Factorised, counts: BlockedCounts, context: Context) -> Blocks[Array]:
        return counts.apply(_unreported, counts.stored.cut(state.factors.location), state.factors[1:])

    def in_gaps(self, state: Factorised, counts: BlockedCounts) -> Blocks[Sparse | None]:
        return counts.apply(_in_unknown_cells, counts.stored.cut(state.factors.location), state.factors[1:])

    def state_tree(self, state: Factorised) -> Tree:
        return {"factors": state.factors.tree(), "losses": state.losses}

    def state_from(self, tree: Tree, counts: BlockedCounts) -> Factorised:
        return Factorised(Components.from_tree(tree["factors"], counts.shape), tree["losses"])


class MTC(FactorModel[Factorised], title="MTC"):
    """Multi-version tensor completion: a nonnegative CP model of (location, feature, date, delay), summed over delays.

    This is the method of Qian et al. Its `update` is online, and goes on from the fitted factors.

    Parameters
    ----------
    rank : int
        The number of components.
    graph : edge list or SciPy sparse matrix, optional
        Neighbouring locations, as for `AutoMTC`.
    max_iter : int
        The most iterations after the start. `fit` gives a `ConvergenceWarning` if the loss is then still falling.
    tol : float
        Stop when the error falls by less than ``tol`` of the data's norm, or with "prox-linear" when the loss falls by
        less than ``tol`` of itself. ``tol=0`` runs exactly ``max_iter`` iterations.
    random_state : int, Generator or None
        The seed of the start.
    solver : {"hals", "prox-linear"}
        Hierarchical alternating least squares, which minimises exactly in each entry, or the paper's own gradient
        steps, which need many more iterations.
    alpha : float
        The weight of complete dates in the loss, between 0 and 1. Incomplete dates have ``1 - alpha``.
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
        The CP factors ``location``, ``feature``, ``date`` and ``delay``.
    loss_history_ : array
        The loss after each iteration of the latest fit or update.
    n_iter_ : int
        The number of those iterations.

    See Also
    --------
    AutoMTC : The default, which corrects such a model series by series and has nothing to tune.

    References
    ----------
    Qian et al., "Multi-version Tensor Completion for Time-delayed Spatio-temporal Data", IJCAI 2021.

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
        self.rank = rank
        self.graph = graph
        self.max_iter = max_iter
        self.tol = tol
        self.random_state = random_state
        self.solver = solver
        self.alpha = alpha
        self.graph_weight = graph_weight
        self.smoothness = smoothness
        self.update_sweeps = update_sweeps
        self.history = history
        self.n_jobs = n_jobs

    def _method(self, seed: int | None = None) -> Completion:
        if not isinstance(self.alpha, Real) or not 0 < float(self.alpha) < 1:
            raise InputError(f"alpha must lie between 0 and 1, not {self.alpha!r}.")
        if seed is None and not isinstance(self.random_state, Integral):
            seed = int(generator(copy.deepcopy(self.random_state)).integers(2**31))
        return Completion(
            rank=whole_number("rank", self.rank, 1),
            max_iter=whole_number("max_iter", self.max_iter, 1),
            tol=nonnegative("tol", self.tol),
            random_state=self.random_state,
            solver=one_of("solver", self.solver, _SOLVERS),
            alpha=self.alpha,
            graph_weight=nonnegative("graph_weight", self.graph_weight),
            smoothness=nonnegative("smoothness", self.smoothness),
            update_sweeps=whole_number("update_sweeps", self.update_sweeps, 1),
            drawn_seed=seed,
        )
