"""What all estimators share: fit, update, nowcast and save."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Generic, Self

import numpy as np

from mtc_fast._types import Array, FilePath, Floats, Progress, Sparse
from mtc_fast.blocks.blocks import Blocks
from mtc_fast.counts.blocked import BlockedCounts
from mtc_fast.counts.training import Training, triangles_of
from mtc_fast.errors import InputError, checked_progress, generator, instance, silent, thread_count, warn, whole_number
from mtc_fast.io.graphs import read_graph
from mtc_fast.kernels.threads import threads
from mtc_fast.models import results
from mtc_fast.models.deliveries import delivered
from mtc_fast.models.fitted import Context, DrawnSeed, Fitted, State, frozen, warn_of_latest
from mtc_fast.models.nowcast import Nowcast
from mtc_fast.models.parameters import Parameters
from mtc_fast.models.results import Expected, checked_quantiles, checked_tail
from mtc_fast.reports import Reports, unwrap
from mtc_fast.storage import archive, trees
from mtc_fast.storage.matrices import positions
from mtc_fast.storage.schema import Tree
from mtc_fast.timeline import Date
from mtc_fast.uncertainty.levels import Level
from mtc_fast.uncertainty.past import first_origin

if TYPE_CHECKING:
    import polars as pl


class Model(Parameters, ABC, Generic[State]):
    """An estimator unwraps `Reports`, and hands their counts to its method, which sees no label.

    It keeps the reports and an immutable state, and replaces both at once or not at all.
    """

    history: int | None
    n_jobs: int | None
    _fitted: Fitted[State]
    _read_as: archive.Stamp | None = None
    _needs_delays = True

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
        """Learn from the reports how much is still to come.

        Parameters
        ----------
        reports : Reports
            From `read_reports` or `Reports.from_array`.
        progress : callable, optional
            Called with the work done and its total.

        Returns
        -------
        self : estimator

        Examples
        --------
        >>> from mtc_fast import ChainLadder, Reports
        >>> model = ChainLadder().fit(Reports.from_array([[[[10, 5], [20, 0]]]]))
        >>> model.reports_.shape
        (1, 1, 2, 2)
        """
        labelled = unwrap(instance("fit", reports, Reports, "Make them with read_reports or Reports.from_array."))
        if labelled.why_no_delays and self._needs_delays:
            raise InputError(labelled.why_no_delays)
        labelled = labelled.last(self._dates_kept(labelled.counts))
        given = getattr(self, "graph", None)
        graph = None if given is None else read_graph(given, labelled.locations)
        context = Context.of(labelled, graph)
        with threads(thread_count(self.n_jobs)):
            training = Training.of(labelled.counts)
            state = self._start(training.counts, context, checked_progress(progress))
        warn_of_latest(training, labelled)
        self._fitted = Fitted(labelled, training, graph, context, state, frozen(self))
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
            Reading options or ``holidays``, where they differ from those of the first table.

        Returns
        -------
        self : estimator

        Examples
        --------
        >>> from mtc_fast import ChainLadder, Reports
        >>> model = ChainLadder().fit(Reports.from_array([[[[10, 5], [20, 0]]]]))
        >>> model.update([[[40, 10]]]).nowcast().estimate
        array([[[15., 30., 60.]]])
        """
        fitted = self._require_fit()
        before, state, estimator = fitted.labelled.counts, fitted.state, fitted.estimator
        with threads(thread_count(self.n_jobs)):
            whole, amended = delivered(fitted.labelled, data, as_of, options, checked_progress(progress))
            whole.holidays.warn_of_unknown_codes()
            labelled = whole.last(estimator._dates_kept(before))
            n_dates = labelled.counts.n_dates
            n_new = whole.counts.n_dates - before.n_dates
            triangles = triangles_of(whole.counts, None if amended else fitted.training.triangles)
            training = Training.of(labelled.counts, triangles[:, -n_dates:])
            context = Context.of(labelled, fitted.graph)
            if amended:
                cause = "Dates that were already stored have gained counts"
            elif not training.continues(fitted.training, n_new):
                cause = "Earlier counts now look otherwise"
            elif n_dates - n_new <= before.max_delay:
                cause = "The new dates replace most of the history that is kept"
            elif not np.array_equal(whole.is_holiday[: before.n_dates], fitted.context.holidays):
                cause = "The holidays have changed"
            else:
                cause = ""
            if cause:
                labelled = labelled._replace(notes=(*labelled.notes, f"{cause}, so the model was fitted afresh."))
                state = estimator._restart(training.counts, context)
            else:
                for origin in range(n_dates - n_new + 1, n_dates + 1):
                    then = context._replace(holidays=context.holidays[:origin])
                    state = estimator._advance(state, training.counts.first(origin), then)
        if not amended and not n_new:
            warn(whole.notes[-1])
        warn_of_latest(training, labelled)
        self._fitted = Fitted(labelled, training, fitted.graph, context, state, estimator)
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

        Returns
        -------
        nowcast : Nowcast
            Arrays (location, feature, date), which ``to_frame`` turns into a table.

        Examples
        --------
        >>> from mtc_fast import ChainLadder, Reports
        >>> model = ChainLadder().fit(Reports.from_array([[[[10, 5], [20, 0]]]]))
        >>> model.nowcast().estimate
        array([[[15., 30.]]])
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
            The same seed gives the same draws.

        Returns
        -------
        draws : array (draw, location, feature, date)
            For the last ``max_delay`` dates. An axis that ``by`` leaves out has length 1.

        Examples
        --------
        >>> import mtc_fast as mtc
        >>> model = mtc.ChainLadder().fit(mtc.datasets.simulate_claims((5, 2, 30, 4)).reports)
        >>> model.sample(100, by=["feature"]).shape
        (100, 1, 2, 3)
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
        tail : float or str
            The factor by which totals grow after ``max_delay``. "fit" extends the decay of each feature's late
            development ratios. What a tail adds is outstanding, even if some of it has arrived and was left out.

        Returns
        -------
        table : polars.DataFrame
            The kept keys, reported, estimate and outstanding, and then the quantiles of outstanding.

        Examples
        --------
        >>> from mtc_fast import ChainLadder, Reports
        >>> model = ChainLadder().fit(Reports.from_array([[[[10, 5], [20, 0]]]]))
        >>> model.outstanding(by=[]).rows()
        [(35.0, 45.0, 10.0)]
        """
        labelled = self._require_fit().labelled
        turned = labelled._replace(counts=self._fitted.training.counts)
        level, levels = Level.checked(labelled.counts, by, 1), checked_quantiles(quantiles)
        with threads(thread_count(self.n_jobs)):
            return self._expected().outstanding(levels, level, results.tail_factors(turned, checked_tail(tail)))

    @property
    def notes_(self) -> tuple[str, ...]:
        """Where the intervals come from, whether development goes on after ``max_delay``, and any faulty release."""
        return self._require_fit().notes()

    def _expected(self) -> Expected:
        return self._require_fit().expected(thread_count(self.n_jobs))

    def save(self, path: FilePath) -> None:
        """Write the model, with all that later updates need, to one file. `load` opens it.

        Parameters
        ----------
        path : str or path
            The file is replaced only once the new one is whole.

        Examples
        --------
        >>> from mtc_fast import ChainLadder, Reports
        >>> model = ChainLadder().fit(Reports.from_array([[[[10, 5], [20, 0]]]]))
        >>> model.save("model.mtc")
        """
        fitted = self._require_fit()
        # A subclass is saved as the class that it extends. The graph is saved as it was read.
        method = next(each for each in type(self).__mro__ if each.__module__.startswith("mtc_fast."))
        given = {
            name: getattr(fitted.estimator, name) for name in inspect.signature(method).parameters if name != "graph"
        }
        negative = np.flatnonzero(fitted.training.signs < 0)
        tree = {
            "method": method.__name__,
            "parameters": {name: None if isinstance(value, DrawnSeed) else value for name, value in given.items()},
            "drawn_seed": given["random_state"] if isinstance(given.get("random_state"), DrawnSeed) else None,
            "reports": trees.reports_tree(fitted.labelled),
            "negative_series": negative,
            "state": self._state_tree(fitted) | {"graph": trees.graph_tree(fitted.graph)},
        }
        stamp = archive.write(path, tree, self._read_as)
        if self._read_as is not None and self._read_as.path == stamp.path:
            self._read_as = stamp

    def _restore(self, tree: Tree, stamp: archive.Stamp, home: Blocks[Any]) -> Self:
        labelled = trees.reports_from(tree["reports"], home)
        graph = trees.graph_from(tree["state"].get("graph"))
        state = self._state_from(tree["state"], labelled.counts)
        signs = np.ones(labelled.counts.shape[:2])
        if tree["negative_series"] is not None:
            signs.flat[positions(tree["negative_series"], signs.size)] = -1
        training = Training.of(labelled.counts, signs=signs)
        self._fitted = Fitted(
            labelled, training, graph, Context.of(labelled, graph), state, frozen(self, tree["drawn_seed"])
        )
        self._read_as = stamp
        return self if graph is None else self.set_params(graph=graph)


class NotFittedError(InputError, AttributeError):
    """Also an AttributeError, so that ``hasattr(model, "factors_")`` works as in scikit-learn."""
