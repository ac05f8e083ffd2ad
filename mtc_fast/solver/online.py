"""MTC-online: the update of a solution for a tensor that has gained one date."""

import numpy as np

from mtc_fast._types import Factors
from mtc_fast.solver.descent import Solution, descend
from mtc_fast.solver.problem import DATE, Problem
from mtc_fast.solver.start import solve_dates
from mtc_fast.solver.steps import Step


def advance(problem: Problem, factors: Factors, step: Step, n_sweeps: int) -> Solution:
    """Fit the new date's row (the forward step), impute, and sweep over all factors (the backward step).

    ``problem`` may have dropped its oldest dates.
    """
    n_dates = problem.shape[DATE]
    factors = list(factors)
    factors[DATE] = np.concatenate([factors[DATE], factors[DATE][-1:]])[-n_dates:]
    return descend(problem, solve_dates(problem, factors, n_dates - 1), step, n_sweeps)
