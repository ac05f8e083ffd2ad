"""The hooks that implement TensorLy's options around the steps of a sweep."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from mtc_fast._types import Floats
from mtc_fast.decompositions.classic.alternating import Part
from mtc_fast.decompositions.classic.fits import CpFit

# A line search follows every second sweep from this one on.
_FIRST_SEARCH = 6
# This many failed searches in a row shorten the jumps.
_MOST_FAILURES = 4


def is_search_due(sweep: int) -> bool:
    return sweep >= _FIRST_SEARCH and sweep % 2 == 0


@dataclass
class Errors(Part):
    """The record of the relative error after each sweep, except for sweeps that end in a line search."""

    norms: Callable[[], tuple[float, float]]  # gives the norms of the residual and of the tensor
    has_searches: bool
    precision: type  # errors are rounded to TensorLy's float type, or a float32 fit would stop later than it does there
    values: list[float] = field(default_factory=list)
    residual: float = 0.0

    def now(self) -> float:
        """Measure the current model's relative error, without recording it."""
        self.residual, norm = self.norms()
        return self.precision(self.residual / norm)

    def is_searched(self, sweep: int) -> bool:
        return self.has_searches and is_search_due(sweep)

    def after_sweep(self, sweep: int) -> bool:
        if not self.is_searched(sweep):
            self.values.append(self.now())
        return False


@dataclass
class Stop(Part):
    """The stopping rule, which ends the fit once the error falls by less than the tolerance."""

    errors: Errors
    tolerance: float
    is_absolute: bool  # whether the absolute change is tested, so that a large rise does not stop the fit
    is_verbose: bool
    prints_residual: bool

    def after_sweep(self, sweep: int) -> bool:
        error = self.errors.values[-1]
        if sweep == 0:
            if self.is_verbose:
                print(f"reconstruction error={error}")
            return False
        decrease = self.errors.values[-2] - error
        has_settled = (abs(decrease) if self.is_absolute else decrease) < self.tolerance
        if self.is_verbose:
            residual = f", unnormalized = {self.errors.residual}" if self.prints_residual else ""
            print(f"iteration {sweep}, reconstruction error: {error}, decrease = {decrease}{residual}")
            if has_settled:
                print(f"PARAFAC converged after {sweep} iterations")
        return bool(has_settled)


@dataclass
class Jumps:
    """The lengths of the jumps in the line search of Bro (1998), which extrapolates a sweep's move.

    The move is multiplied by a root of the number of sweeps so far. Failures make it a higher root.
    """

    say: Callable[[str], object]
    _root: float = 2.0
    _n_failures: int = 0

    def extrapolated(self, sweep: int, before: Sequence[Floats], after: Sequence[Floats]) -> list[Floats]:
        return [old + (new - old) * self._length(sweep) for old, new in zip(before, after, strict=True)]

    def _length(self, sweep: int) -> float:
        return sweep ** (1 / self._root)

    def note(self, sweep: int, has_helped: bool) -> None:
        if has_helped:
            self._n_failures = 0
            self.say(f"Accepted line search jump of {self._length(sweep)}.")
            return
        self._n_failures += 1
        self.say(f"Line search failed for jump of {self._length(sweep)}.")
        if self._n_failures == _MOST_FAILURES:
            self._root += 1
            self._n_failures = 0
            self.say("Reducing acceleration.")


@dataclass
class LineSearch(Part):
    """The part that takes one of the `Jumps` after a sweep, if that lowers the error."""

    model: CpFit
    errors: Errors
    impute: Callable[[], object]
    jumps: Jumps
    _before: list[Floats] = field(default_factory=list)

    def before_sweep(self, sweep: int) -> None:
        if self.errors.is_searched(sweep):
            self._before = [factor.copy() for factor in self.model.factors]

    def after_sweep(self, sweep: int) -> bool:
        if not self.errors.is_searched(sweep):
            return False
        after = [factor.copy() for factor in self.model.factors]
        for mode, factor in enumerate(self.jumps.extrapolated(sweep, self._before, after)):
            self.model.assign(mode, factor)
        has_helped = self.errors.now() < self.errors.values[-1]
        self.jumps.note(sweep, has_helped)
        if not has_helped:
            for mode, factor in enumerate(after):
                self.model.assign(mode, factor)
        self.impute()
        return False


@dataclass
class Orthogonalise(Part):
    """A QR step before each of the first sweeps, for every factor with at least as many rows as columns."""

    model: CpFit
    last_sweep: int

    def before_sweep(self, sweep: int) -> None:
        for mode, factor in enumerate(self.model.factors):
            if sweep <= self.last_sweep and len(factor) >= factor.shape[1]:
                self.model.assign(mode, np.linalg.qr(factor)[0])


@dataclass
class Normalise(Part):
    """The scaling of every column to unit norm after each sweep, with the norms moved into the weights."""

    model: CpFit
    between_steps: list[int]  # the modes before whose step the model is also normalised

    def __post_init__(self) -> None:
        self.acts_between_steps = bool(self.between_steps)

    def before_step(self, mode: int) -> None:
        if mode in self.between_steps:
            self.model.normalise()

    def after_sweep(self, sweep: int) -> bool:
        self.model.normalise()
        return False


@dataclass
class Callback(Part):
    """The caller's callback, which receives each sweep's error and ends the fit by returning True."""

    show: Callable[[float], object]
    errors: Errors
    say: Callable[[str], object]

    def after_sweep(self, sweep: int) -> bool:
        if ended := self.show(self.errors.values[-1]) is True:
            self.say("Received True from callback function. Exiting.")
        return ended


@dataclass
class Announce(Part):
    """TensorLy's progress lines for each sweep and each mode."""

    order: int
    acts_between_steps = True

    def before_sweep(self, sweep: int) -> None:
        print("Starting iteration", sweep + 1)

    def before_step(self, mode: int) -> None:
        print("Mode", mode, "of", self.order)
