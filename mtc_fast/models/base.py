"""What all estimators share: fit, update, nowcast and save."""

import copy
import inspect
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Generic, Self

import numpy as np

from mtc_fast._types import FilePath, Floats, Progress
from mtc_fast.blocks.blocks import Blocks
from mtc_fast.counts.training import Training
from mtc_fast.errors import InputError, checked_progress, generator, instance, thread_count, warn, whole_number
from mtc_fast.io.graphs import read_graph
from mtc_fast.kernels.threads import threads
from mtc_fast.models.deliveries import delivered
from mtc_fast.models.doubts import doubts_table
from mtc_fast.models.fitted import Fitted, context_of
from mtc_fast.models.method import Method, State
from mtc_fast.models.nowcast import Nowcast
from mtc_fast.models.parameters import Parameters
from mtc_fast.models.remarks import checked_tail, notes_on, tail_factors
from mtc_fast.models.results import Expected, checked_quantiles
from mtc_fast.reports import Reports, unwrap
from mtc_fast.storage import archive, trees
from mtc_fast.storage.matrices import positions
from mtc_fast.storage.schema import Tree
from mtc_fast.timeline import Date
from mtc_fast.uncertainty.levels import Level

if TYPE_CHECKING:
    import polars as pl


class Model(Parameters, ABC, Generic[State]):
    """An estimator holds its arguments, and once it is fitted, a `Fitted`, which it replaces whole or not at all."""

    history: int | None
    n_jobs: int | None
    _fitted: Fitted[State]
    _read_as: archive.Stamp | None = None

    @abstractmethod
    def _method(self, seed: int | None = None) -> Method[State]:
        """For the present arguments, which it checks. ``seed`` is the one that a saved model had drawn."""

    def _require_fit(self) -> Fitted[State]:
        if not hasattr(self, "_fitted"):
            raise NotFittedError(f"This {type(self).__name__} has not been fitted. Call fit(reports) first.")
        return self._fitted

    def _own_class(self) -> type:
        """A subclass is saved as the class that it extends."""
        return next(each for each in type(self).__mro__ if each.__module__.startswith("mtc_fast."))

    def _arguments(self) -> dict[str, Any]:
        """As a model file holds them. The graph is saved apart, as it was read, and a generator by what it drew."""
        arguments = {name: getattr(self, name) for name in inspect.signature(self._own_class()).parameters}
        arguments.pop("graph", None)
        if isinstance(arguments.get("random_state"), np.random.Generator | np.random.RandomState):
            arguments["random_state"] = None
        return copy.deepcopy(arguments)

    @property
    def reports_(self) -> Reports:
        """The reports that the model holds. Their ``notes`` describe the latest table that it read."""
        return Reports(self._require_fit().labelled)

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
        given = getattr(self, "graph", None)
        graph = None if given is None else read_graph(given, labelled.locations)
        with threads(thread_count(self.n_jobs)):
            fitted = Fitted.of(self._arguments(), self._method(), labelled, graph, checked_progress(progress))
            fitted.warn_of_latest()
        self._fitted = fitted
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
        with threads(thread_count(self.n_jobs)):
            delivery = delivered(fitted.labelled, data, as_of, options, checked_progress(progress))
            delivery.labelled.holidays.warn_of_unknown_codes()
            if delivery.labelled.counts is fitted.labelled.counts:
                warn(delivery.labelled.notes[-1])
            fitted = fitted.updated(delivery)
            fitted.warn_of_latest()
        self._fitted = fitted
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
        level = Level.checked(self._require_fit().labelled.counts, by, 1)
        levels = checked_quantiles(quantiles)
        with threads(thread_count(self.n_jobs)):
            return self._expected().outstanding(levels, level, tail_factors(self._fitted, checked_tail(tail)))

    def doubts(self) -> "pl.DataFrame":
        """List the estimates that deserve a look before anyone acts on them.

        Returns
        -------
        table : polars.DataFrame
            A row for each: location, feature, reference_date, reported, estimate and reason. The estimate rests mostly
            on a silence, on unknown cells or on a jump, or it is over twice its series' record.

        Examples
        --------
        >>> from mtc_fast import ChainLadder, Reports
        >>> counts = [[[[20, 10], [20, 10], [20, 10], [200, 0]]]]
        >>> ChainLadder().fit(Reports.from_array(counts)).doubts().select("estimate", "reason").rows()
        [(300.0, 'rests mostly on a jump')]
        """
        with threads(thread_count(self.n_jobs)):
            return doubts_table(self._expected())

    @property
    def notes_(self) -> tuple[str, ...]:
        """Where the intervals come from, whether development goes on after ``max_delay``, and any faulty release."""
        return notes_on(self._require_fit())

    def _expected(self) -> Expected:
        return Expected.of(self._require_fit(), thread_count(self.n_jobs))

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
        tree = {
            "method": self._own_class().__name__,
            "parameters": fitted.parameters,
            "drawn_seed": fitted.method.drawn_seed,
            "reports": trees.reports_tree(fitted.labelled),
            "negative_series": np.flatnonzero(fitted.training.signs < 0),
            "state": fitted.method.state_tree(fitted.state) | {"graph": trees.graph_tree(fitted.graph)},
        }
        stamp = archive.write(path, tree, self._read_as)
        if self._read_as is not None and self._read_as.path == stamp.path:
            self._read_as = stamp

    @classmethod
    def _restored(cls, tree: Tree, stamp: archive.Stamp, home: Blocks[Any]) -> Self:
        """The model that a file's tree holds, with its blocks where those of ``home`` are."""
        model = cls(**tree["parameters"])
        method = model._method(tree["drawn_seed"])
        labelled = trees.reports_from(tree["reports"], home)
        graph = trees.graph_from(tree["state"].get("graph"))
        signs = np.ones(labelled.counts.shape[:2])
        signs.flat[positions(tree["negative_series"], signs.size)] = -1
        training = Training.of(labelled.counts, signs=signs)
        state = method.state_from(tree["state"], labelled.counts)
        model._fitted = Fitted(
            model._arguments(), method, labelled, training, graph, context_of(labelled, training, graph), state
        )
        model._read_as = stamp
        return model if graph is None else model.set_params(graph=graph)


class NotFittedError(InputError, AttributeError):
    """Also an AttributeError, so that ``hasattr(model, "factors_")`` works as in scikit-learn."""
