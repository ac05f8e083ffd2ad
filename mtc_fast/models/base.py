"""What all estimators share: fit, update, nowcast and save."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, ClassVar, Generic, Self, TypeAlias, TypeVar

import numpy as np

from mtc_fast._types import Array, FilePath, Floats
from mtc_fast.errors import InputError, instance, thread_count, warn, whole_number
from mtc_fast.kernels.threads import threads
from mtc_fast.models import files, intervals
from mtc_fast.models.nowcast import Level, Nowcast, checked_quantiles
from mtc_fast.reports import Reports
from mtc_fast.timeline import Date, as_day

State = TypeVar("State")
Progress: TypeAlias = Callable[[int, int], object]


def silent(done: int, total: int) -> None:
    """The `Progress` that shows nothing."""


def checked_progress(progress: Progress | None) -> Progress:
    if progress is not None and not callable(progress):
        raise InputError(f"progress must be a function of (done, total), not {progress!r}.")
    return progress or silent


def _is_array(data: Any) -> bool:
    """As opposed to a table, a path or a list of them."""
    nested = isinstance(data, list | tuple) and len(data) > 0 and isinstance(data[0], list | np.ndarray)
    return nested or isinstance(data, np.ndarray)


class Model(ABC, Generic[State]):
    """An estimator keeps its reports and an immutable state, and replaces both at once or not at all."""

    history: int | None
    n_jobs: int | None
    _fitted: tuple[Reports, State]
    _state_type: ClassVar[Any]
    _read_as: files.Stamp | None = None

    @abstractmethod
    def _start(self, reports: Reports, progress: Progress) -> State:
        """The state of a fresh fit."""

    @abstractmethod
    def _advance(self, state: State, reports: Reports) -> State:
        """The state for ``reports``, given that for the step before."""

    @abstractmethod
    def _to_come(self, state: State, reports: Reports) -> Floats:
        """(horizon, series): what is still expected to arrive. Horizon 0 is the newest date."""

    @abstractmethod
    def _in_gaps(self, state: State, reports: Reports) -> Floats:
        """(date, series): what unknown cells add to the final totals."""

    def _restart(self, state: State, reports: Reports) -> State:
        """The state for ``reports`` whose history is not the one that ``state`` was fitted to."""
        return self._start(reports, silent)

    def _record(self, state: State, reports: Reports) -> list[Array]:
        """What was expected to arrive at each of the latest origins, newest first."""
        record, then = [], None
        for origin in range(intervals.first_origin(reports), reports.shape[2]):
            past = reports._first(origin)
            then = self._restart(state, past) if then is None else self._advance(then, past)
            record.append(self._to_come(then, past).astype(np.float32))
        return [self._to_come(state, reports), *record[::-1]]

    def _parameters(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in inspect.signature(type(self)).parameters}

    def __repr__(self) -> str:
        defaults = inspect.signature(type(self)).parameters
        shown = {
            name: repr(value) if isinstance(value, str | int | float | None) else "..."
            for name, value in self._parameters().items()
        }
        changed = [f"{name}={text}" for name, text in shown.items() if text != repr(defaults[name].default)]
        return f"{type(self).__name__}({', '.join(changed)})"

    def _require_fit(self) -> tuple[Reports, State]:
        if not hasattr(self, "_fitted"):
            raise NotFittedError(f"This {type(self).__name__} has not been fitted. Call fit(reports) first.")
        return self._fitted

    @property
    def reports_(self) -> Reports:
        """The reports that the model holds. Their ``notes`` describe the latest table that it read."""
        return self._require_fit()[0]

    def _kept(self, reports: Reports) -> Reports:
        if self.history is None:
            return reports
        return reports._last(whole_number("history, which must span every delay,", self.history, reports.max_delay + 2))

    def fit(self, reports: Reports, *, progress: Progress | None = None) -> Self:
        """Fit to `Reports`. ``progress(done, total)`` is called as the work goes on."""
        reports = self._kept(instance("fit", reports, Reports, "Make them with read_reports or Reports.from_array."))
        with threads(thread_count(self.n_jobs)):
            self._fitted = reports, self._start(reports, checked_progress(progress))
        self._read_as = None
        return self

    def update(self, data: Any, *, as_of: Date | None = None, **options: Any) -> Self:
        """Take in what has been reported since. If it is refused, the model stays as it was.

        Parameters
        ----------
        data : anything that `read_reports` takes, or an array (location, feature, delay)
            A table may span several report dates, bring new labels, and repeat rows that were seen before.
            An array is the next step: its ``[..., k]`` belongs to the date k steps back.
        as_of : date, optional
            Ignore rows reported after this.
        **options
            Reading options, where they differ from those of the first table.
        """
        before, state = self._require_fit()
        if isinstance(data, Reports):
            raise InputError("update takes the table itself, or the next step as an array. For Reports, call fit.")
        if _is_array(data):
            if as_of is not None or options:
                raise InputError("An array is always the next step, and takes no as_of or reading options.")
            reports, amended = replace(before._with_step(data), notes=()), False
            if before._source is not None:
                reports = replace(reports, _source=before._source.through(reports))
        else:
            from mtc_fast.io.deliveries import deliver

            reports, amended = deliver(before, data, None if as_of is None else as_day("as_of", as_of), options)
        with threads(thread_count(self.n_jobs)):
            if amended:
                note = "Dates that were already stored have gained counts, so the model was fitted afresh."
                reports = replace(reports, notes=(*reports.notes, note))
                state = self._restart(state, self._kept(reports))
            else:
                for origin in range(before.shape[2] + 1, reports.shape[2] + 1):
                    state = self._advance(state, self._kept(reports._first(origin)))
        if not amended and reports.shape == before.shape:
            warn(reports.notes[-1])
        self._fitted = self._kept(reports), state
        return self

    def nowcast(
        self, quantiles: Sequence[float] | None = None, by: Sequence[str] | str | None = None, window: int = 1
    ) -> Nowcast:
        """Estimate the final totals.

        Parameters
        ----------
        quantiles : sequence of float, optional
            Between 0 and 1. They come from this method's own past errors, at the level of ``by`` and ``window``.
        by : sequence of {"location", "feature"}, optional
            The keys to keep. The default keeps both, and ``[]`` sums over all.
        window : int
            Give the sum over this many dates, ending on each reference date.
        """
        reports, state = self._require_fit()
        level, levels = Level.checked(reports, by, window), checked_quantiles(quantiles)
        with threads(thread_count(self.n_jobs)):
            gaps = bool(reports._layers.gaps.parts)
            added = self._in_gaps(state, reports) if gaps else np.zeros(reports._totals.shape)
            added[-reports.max_delay :] += self._to_come(state, reports)[::-1]
            spread = intervals.spread(self._record(state, reports), reports, level, levels) if levels else None
        return Nowcast._assemble(reports, added, level, spread)

    def save(self, path: FilePath) -> None:
        """Write the model, with all that later updates need, to one file. `load` opens it."""
        reports, state = self._require_fit()
        # The state holds the graph as it was read, and a generator cannot be replayed.
        parameters = {name: value for name, value in self._parameters().items() if name != "graph"}
        if isinstance(parameters.get("random_state"), np.random.Generator | np.random.RandomState):
            parameters["random_state"] = None
        stamp = files.write(path, type(self).__name__, parameters, reports, state, self._read_as)
        if self._read_as is not None and self._read_as.path == stamp.path:
            self._read_as = stamp

    def _restore(self, reports: Reports, state: State) -> None:
        """Take a state from a file. Subclasses first check every shape on which a kernel relies."""
        self._fitted = reports, state


class NotFittedError(InputError, AttributeError):
    """Also an AttributeError, so that ``hasattr(model, "factors_")`` works as in scikit-learn."""
