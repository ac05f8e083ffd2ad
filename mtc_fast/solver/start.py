"""Starting points: random factors, the paper's two-stage start, and the rows of dates that are still incomplete."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mtc_fast._types import TINY, Factors, Floats
from mtc_fast.solver.descent import Settled, descend, rescaled
from mtc_fast.solver.passes import Slab
from mtc_fast.solver.problem import DATE, Problem, Quadratic
from mtc_fast.solver.steps import hals, hals_to_zero, minimise

# The newest dates do not observe a component of late delays, so least squares alone could give it any size.
# A ridge of this share of a complete date's weight ties it to an earlier date.
_RIDGE = 0.01
_DATE_SWEEPS = 200
# With unknown cells, solving for the dates and imputing those cells alternate this many times.
_IMPUTATIONS = 8


def _has_unknown(slab: Slab) -> bool:
    return slab.unknown is not None


def sized(problem: Problem, factors: Factors) -> list[Floats]:
    """Scale the first of some positive factors so that their model is about as large as the data."""
    rank = factors[0].shape[1]
    scale = np.sqrt(problem.energy / (problem.norms(factors).prod(axis=0).mean() + TINY)) / rank
    return [factors[0] * scale, *factors[1:]]


def random_factors(shape: tuple[int, ...], rank: int, rng: np.random.Generator) -> list[Floats]:
    """Draw a positive factor for each mode from a uniform distribution."""
    return [rng.uniform(0.05, 1.0, (size, rank)) for size in shape]


def solve_dates(problem: Problem, factors: Factors, first: int, lag: int = 1) -> list[Floats]:
    """Fit the date factor from row ``first`` on to the reported cells, with the other factors fixed.

    Each row is a nonnegative least-squares fit, with a slight ridge toward the row ``lag`` before it.
    """
    n_dates = problem.shape[DATE]
    recent = replace(problem.on_dates(first, n_dates), penalties=[None] * 4)
    sources = [date - lag if date >= lag else max(date - 1, 0) for date in range(n_dates)]
    ridge = _RIDGE * np.delete(problem.norms(factors), DATE, axis=0).prod(axis=0)
    dates = factors[DATE].copy()
    one = np.ones(1)
    for date in range(first, n_dates):
        dates[date] = dates[sources[date]]
    for _ in range(_IMPUTATIONS if recent.has_unknown and any(recent.slabs.map(_has_unknown)) else 1):
        current = recent.start([*factors[:DATE], dates.copy(), factors[-1]])
        target = recent.column_target(DATE, recent.column_pass(current.factors, current)[0], current.factors)
        grams = recent.quadratic(DATE, target, current.factors, current).grams
        for date in range(first, n_dates):
            row = slice(date, date + 1)
            earlier = dates[sources[date]]
            tied = Quadratic(grams[row] + np.diag(ridge), target[row] + ridge * earlier, one, None, ridge)
            dates[row] = minimise(tied, earlier[None], _DATE_SWEEPS)
    return [*factors[:DATE], dates, factors[-1]]


def two_stage_start(
    problem: Problem,
    start: Factors,
    n_sweeps: int,
    lag: int = 1,
    settled: Settled | None = None,
    on_sweep: Callable[[], object] = lambda: None,
) -> list[Floats]:
    """Factorise the complete dates, and then fit the rows of the incomplete ones."""
    n_dates, n_delays = problem.shape[DATE:]
    n_complete = n_dates - n_delays + 1
    complete = problem.on_dates(0, n_complete)
    if complete.energy == 0:  # reporting began late, so only the incomplete dates hold any counts
        complete = problem.on_dates(0, n_dates)
    else:
        complete = replace(complete, penalties=[*problem.penalties[:DATE], None, problem.penalties[-1]])
    step = hals_to_zero if problem.shrinkage else hals
    factors = descend(complete, sized(complete, start), step, n_sweeps, settled, on_sweep).factors
    return rescaled(problem, solve_dates(problem, factors, n_complete, lag))
