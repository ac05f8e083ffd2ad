"""What all estimators share: fit, update, nowcast and save."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, Self, TypeVar

import numpy as np

from mtc_fast._types import Array, FilePath, Floats, Progress, Sparse
from mtc_fast.blocks.blocks import Blocks
from mtc_fast.counts.arrays import with_step
from mtc_fast.counts.blocked import BlockedCounts
from mtc_fast.errors import InputError, checked_progress, generator, instance, silent, thread_count, warn, whole_number
from mtc_fast.io.assembly.assemble import Delivery
from mtc_fast.io.assembly.extent import Bounds
from mtc_fast.io.assembly.receipt import receipt_after_array
from mtc_fast.io.graphs import Graph, read_graph
from mtc_fast.io.read import deliver
from mtc_fast.kernels.threads import threads
from mtc_fast.models import results
from mtc_fast.models.nowcast import Nowcast
from mtc_fast.models.parameters import Parameters
from mtc_fast.models.results import Expected, checked_quantiles, checked_tail
from mtc_fast.reports import Labelled, Reports, unwrap
from mtc_fast.storage import archive, trees
from mtc_fast.storage.schema import Tree
from mtc_fast.timeline import Date, as_day
from mtc_fast.uncertainty.levels import Level
from mtc_fast.uncertainty.past import first_origin

if TYPE_CHECKING:
    import polars as pl

State = TypeVar("State")


def _is_array(data: Any) -> bool:
    """As opposed to a table, a path or a list of them."""
    nested = isinstance(data, list | tuple) and len(data) > 0 and isinstance(data[0], list | np.ndarray)
    return nested or isinstance(data, np.ndarray)


def _delivered(
    stored: Labelled, data: Any, as_of: Date | None, options: dict[str, Any], progress: Progress
) -> Delivery:
    if isinstance(data, Reports):
        raise InputError("update takes the table itself, or the next step as an array. For Reports, call fit.")
    if not _is_array(data):
        bounds = Bounds(as_of=None if as_of is None else as_day("as_of", as_of))
        return deliver(data, options, bounds, stored, stored.counts.stored, progress)
    if as_of is not None or options:
        raise InputError("An array is always the next step, and takes no as_of or reading options.")
    later = stored._replace(counts=with_step(stored.counts, data), notes=())
    return Delivery(later._replace(receipt=receipt_after_array(later)), amended=False)


class Context(NamedTuple):
    """What a method may know beside the counts."""

    season: int  # the steps after which the pattern of reporting repeats
    adjacency: Sparse | None  # of the locations

    @classmethod
    def of(cls, labelled: Labelled, graph: Graph | None) -> "Context":
        return cls(labelled.timeline.season, None if graph is None else graph.adjacency(labelled.locations))


@dataclass(frozen=True)
class Fitted(Generic[State]):
    labelled: Labelled
    graph: Graph | None  # by label, since a later delivery may bring more of its locations
    context: Context
    state: State


class Model(Parameters, ABC, Generic[State]):
    """An estimator unwraps `Reports`, and hands their counts to its method, which sees no label.

    It keeps the reports and an immutable state, and replaces both at once or not at all.
    """

    history: int | None
    n_jobs: int | None
    _fitted: Fitted[State]
    _read_as: archive.Stamp | None = None

    @abstractmethod
    def _start(self, counts: BlockedCounts, context: Context, progress: Progress) -> State:
        """The state of a fresh fit."""

    @abstractmethod
    def _advance(self, state: State, counts: BlockedCounts, context: Context) -> State:
        """The state for ``counts``, given that for the step before."""

    @abstractmethod
    def _to_come(self, state: State, counts: BlockedCounts) -> Blocks[Array]:
        """(horizon, series): what is still expected to arrive. Horizon 0 is the newest date."""

    @abstractmethod
    def _in_gaps(self, state: State, counts: BlockedCounts) -> Blocks[Sparse | None]:
        """(date, series): what unknown cells add to the final totals. None for a block that has none."""

    @abstractmethod
    def _state_tree(self, fitted: Fitted[State]) -> Tree:
        """The state by the names of the model file's schema."""

    @abstractmethod
    def _state_from(self, tree: Tree, counts: BlockedCounts) -> State:
        """The state in a model file, with every shape checked on which a kernel relies."""

    def _restart(self, counts: BlockedCounts, context: Context) -> State:
        """A fresh fit that the user did not ask for, and so hears nothing of."""
        return self._start(counts, context, silent)

    def _record(self, state: State, counts: BlockedCounts, context: Context) -> Blocks[list[Array]]:
        """What was expected to arrive at each of the latest origins, newest first."""
        record, then = [], None
        for origin in range(first_origin(counts), counts.n_dates):
            past = counts.first(origin)
            then = self._restart(past, context) if then is None else self._advance(then, past, context)
            record.append(self._to_come(then, past).apply(np.asarray, np.float32))
        return self._to_come(state, counts).zipped(*record[::-1])

    def _require_fit(self) -> Fitted[State]:
        if not hasattr(self, "_fitted"):
            raise NotFittedError(f"This {type(self).__name__} has not been fitted. Call fit(reports) first.")
        return self._fitted

    @property
    def reports_(self) -> Reports:
        """The reports that the model holds. Their ``notes`` describe the latest table that it read."""
        return Reports(self._require_fit().labelled)

    def _dates_kept(self, counts: BlockedCounts) -> int | None:
        if self.history is None:
            return None
        return whole_number("history, which must span every delay,", self.history, counts.max_delay + 2)

    def fit(self, reports: Reports, *, progress: Progress | None = None) -> Self:
        """Fit to `Reports`. ``progress(done, total)`` is called as the work goes on."""
        labelled = unwrap(instance("fit", reports, Reports, "Make them with read_reports or Reports.from_array."))
        labelled = labelled.last(self._dates_kept(labelled.counts))
        given = getattr(self, "graph", None)
        graph = None if given is None else read_graph(given, labelled.locations)
        context = Context.of(labelled, graph)
        with threads(thread_count(self.n_jobs)):
            state = self._start(labelled.counts, context, checked_progress(progress))
        self._fitted = Fitted(labelled, graph, context, state)
        self._read_as = None
        return self

    def update(self, data: Any, *, as_of: Date | None = None, progress: Progress | None = None, **options: Any) -> Self:
        """Take in what has been reported since. If it is refused, the model stays as it was.

        Parameters
        ----------
        data : anything that `read_reports` takes, or an array (location, feature, delay)
            A table may span several report dates, bring new labels, and repeat rows that were seen before.
            An array is the next step: its ``[..., k]`` belongs to the date k steps back.
        as_of : date, optional
            Ignore rows reported after this.
        progress : callable, optional
            As for `read_reports`.
        **options
            Reading options, where they differ from those of the first table.
        """
        fitted = self._require_fit()
        before, context, state = fitted.labelled.counts, fitted.context, fitted.state
        with threads(thread_count(self.n_jobs)):
            labelled, amended = _delivered(fitted.labelled, data, as_of, options, checked_progress(progress))
            counts, n_kept = labelled.counts, self._dates_kept(before)
            if amended:
                note = "Dates that were already stored have gained counts, so the model was fitted afresh."
                labelled, context = labelled._replace(notes=(*labelled.notes, note)), Context.of(labelled, fitted.graph)
                state = self._restart(counts.last(n_kept), context)
            else:
                for origin in range(before.n_dates + 1, counts.n_dates + 1):
                    state = self._advance(state, counts.first(origin).last(n_kept), context)
        if not amended and counts.shape == before.shape:
            warn(labelled.notes[-1])
        self._fitted = Fitted(labelled.last(n_kept), fitted.graph, context, state)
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
        level = Level.checked(self._require_fit().labelled.counts, by, window)
        levels = checked_quantiles(quantiles)
        with threads(thread_count(self.n_jobs)):
            return self._expected().nowcast(levels, level)

    def sample(
        self,
        n: int,
        by: Sequence[str] | str | None = None,
        window: int = 1,
        random_state: int | np.random.Generator | None = 0,
    ) -> Floats:
        """Draw the final totals of the incomplete dates jointly, so that sums over series or dates are right too.

        Parameters
        ----------
        n : int
            The number of draws.
        by, window
            As for `nowcast`, with whose quantiles the draws agree.
        random_state : int, Generator or None

        Returns
        -------
        array (draw, location, feature, date)
            For the last ``max_delay`` dates. An axis that ``by`` leaves out has length 1.
        """
        level = Level.checked(self._require_fit().labelled.counts, by, window)
        n_draws = whole_number("n", n, 1)
        seed = int(generator(random_state).integers(2**63))
        with threads(thread_count(self.n_jobs)):
            return self._expected().sample(n_draws, level, seed)

    def outstanding(
        self, quantiles: Sequence[float] | None = None, by: Sequence[str] | str | None = None, tail: float | str = 1.0
    ) -> "pl.DataFrame":
        """What is still to come, summed over all dates. The estimates of unknown cells are a part of it.

        Parameters
        ----------
        quantiles, by
            As for `nowcast`.
        tail : float or "fit"
            The factor by which totals grow after ``max_delay``. "fit" extends the decay of each feature's late
            development ratios. What a tail adds is outstanding, even if some of it has arrived and was left out.

        Returns
        -------
        polars frame
            The kept keys, reported, estimate and outstanding, and then the quantiles of outstanding.
        """
        labelled = self._require_fit().labelled
        level, levels = Level.checked(labelled.counts, by, 1), checked_quantiles(quantiles)
        with threads(thread_count(self.n_jobs)):
            return self._expected().outstanding(levels, level, results.tail_factors(labelled, checked_tail(tail)))

    @property
    def notes_(self) -> tuple[str, ...]:
        """Where the intervals come from, and whether development goes on after ``max_delay``."""
        labelled = self._require_fit().labelled
        return results.interval_note(labelled.counts), *results.tail_notes(labelled)

    def _expected(self) -> Expected:
        fitted = self._require_fit()
        counts, state = fitted.labelled.counts, fitted.state
        filled = self._in_gaps(state, counts) if counts.has_gaps else None
        record = partial(self._record, state, counts, fitted.context)
        return Expected(fitted.labelled, self._to_come(state, counts), filled, record, thread_count(self.n_jobs))

    def save(self, path: FilePath) -> None:
        """Write the model, with all that later updates need, to one file. `load` opens it."""
        fitted = self._require_fit()
        # The graph is saved as it was read, and a generator cannot be replayed.
        parameters = {name: value for name, value in self.get_params().items() if name != "graph"}
        if isinstance(parameters.get("random_state"), np.random.Generator | np.random.RandomState):
            parameters["random_state"] = None
        tree = {
            "method": type(self).__name__,
            "parameters": parameters,
            "reports": trees.reports_tree(fitted.labelled),
            "state": self._state_tree(fitted) | {"graph": trees.graph_tree(fitted.graph)},
        }
        stamp = archive.write(path, tree, self._read_as)
        if self._read_as is not None and self._read_as.path == stamp.path:
            self._read_as = stamp

    def _restore(self, tree: Tree, stamp: archive.Stamp, home: Blocks[Any]) -> Self:
        labelled = trees.reports_from(tree["reports"], home)
        graph = trees.graph_from(tree["state"].get("graph"))
        state = self._state_from(tree["state"], labelled.counts)
        self._fitted = Fitted(labelled, graph, Context.of(labelled, graph), state)
        self._read_as = stamp
        return self if graph is None else self.set_params(graph=graph)


class NotFittedError(InputError, AttributeError):
    """Also an AttributeError, so that ``hasattr(model, "factors_")`` works as in scikit-learn."""
