"""The one driver of the alternating algorithms, for dense and sparse tensors of any size.

A sweep takes a step on each factor in turn. All else is a `Part`, such as stopping, imputing or reporting.
"""

import itertools
from collections.abc import Sequence
from operator import attrgetter

from mtc_fast.decompositions.classic.fits import CpFit
from mtc_fast.decompositions.classic.steps import Step, as_records


class Part:
    """A set of hooks that `alternate` calls around the steps."""

    #: Whether `before_step` does anything. If no part's does, a small tensor takes a whole sweep in one kernel.
    acts_between_steps = False

    def before_sweep(self, sweep: int) -> None:
        pass

    def before_step(self, mode: int) -> None:
        pass

    def after_sweep(self, sweep: int) -> bool:
        """Act at the end of a sweep, and return True to end the fit at once."""
        return False


def alternate(fit: CpFit, steps: Sequence[Step], n_sweeps: int, parts: Sequence[Part] = ()) -> int:
    """Take the steps in turn until a part ends the fit or ``n_sweeps`` are done, and return the sweeps taken."""
    between_steps = [part for part in parts if part.acts_between_steps]
    runs = [list(run) for _, run in itertools.groupby(steps, attrgetter("mode" if between_steps else "kind"))]
    records = list(map(as_records, runs))
    for sweep in range(n_sweeps):
        for part in parts:
            part.before_sweep(sweep)
        for run, record in zip(runs, records, strict=True):
            for part in between_steps:
                part.before_step(run[0].mode)
            fit.update(run[0].kind, record)
        for part in parts:
            if part.after_sweep(sweep):
                return sweep + 1
    return n_sweeps
