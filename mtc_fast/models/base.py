"""What all estimators share: fit, update, and save."""

import copy
import inspect
from abc import abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from mtc_fast._types import FilePath, Progress
from mtc_fast.blocks.blocks import Blocks
from mtc_fast.errors import InputError, checked_progress, instance, thread_count, warn
from mtc_fast.fits.anomalies import warn_of_latest
from mtc_fast.fits.fitted import Fitted
from mtc_fast.fits.method import Method, State
from mtc_fast.io.graphs import read_graph
from mtc_fast.kernels.threads import threads
from mtc_fast.limits import check_arguments
from mtc_fast.models.deliveries import delivered
from mtc_fast.models.exports import Exports
from mtc_fast.models.parameters import Parameters
from mtc_fast.notebook import summary_html
from mtc_fast.reports import Reports, unwrap
from mtc_fast.reports.labelled import Labelled
from mtc_fast.results.tails import Tail
from mtc_fast.storage import archive, trees
from mtc_fast.storage.matrices import positions
from mtc_fast.storage.schema import Tree
from mtc_fast.timeline import Date

if TYPE_CHECKING:
    from mtc_fast.outputs.workbook.review import Compared

_NOTHING_NEW = "The data holds nothing new for the model, which is unchanged."
#: The package's estimators by name. Each registers itself, and ``methods/__init__.py`` imports them all.
ESTIMATORS: dict[str, type["Model[Any]"]] = {}
# The arguments that hold an actuary's judgment. In a workbook they pass to the rivals that leave them unset.
_JUDGMENT = ("window", "periods", "exclude", "selected")


class Model(Parameters, Exports[State]):
    """The base of all estimators. It holds its arguments and, once fitted, a `Fitted` that it replaces atomically."""

    history: int | None
    _fitted: Fitted[State]
    _fitted_with: dict[str, Any]  # the arguments as they were given, which `set_params` may since have changed
    _read_as: archive.Stamp | None = None
    _title: ClassVar[str]

    def __init_subclass__(cls, title: str | None = None, **options: Any) -> None:
        """Register a class that gives a ``title``, which is its name in a workbook, among the `ESTIMATORS`."""
        super().__init_subclass__(**options)
        if title is not None:
            cls._title = title
            ESTIMATORS[cls.__name__] = cls

    @abstractmethod
    def _method(self, seed: int | None = None) -> Method[State]:
        """Check the present arguments, and return their `Method`. ``seed`` is the one that a saved model drew."""

    def _with_tables_read(self, labelled: Labelled) -> Self:
        """Return the estimator, or a copy in which the arguments that name a table hold what was read from it."""
        return self

    def _require_fit(self) -> Fitted[State]:
        if not hasattr(self, "_fitted"):
            raise NotFittedError(f"This {type(self).__name__} has not been fitted. Call fit(reports) first.")
        return self._fitted

    def _own_class(self) -> type:
        """Return the registered class under which the model is saved. A user's subclass is saved as its base."""
        return next(each for each in type(self).__mro__ if each in ESTIMATORS.values())

    def _arguments(self) -> dict[str, Any]:
        """Return a copy of the arguments as a model file holds them.

        The graph is left out, since it is saved apart, as it was read. A random generator becomes None, since the seed
        that it drew is saved instead.
        """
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
            The counts, from `read_reports` or `Reports.from_array`.
        progress : callable, optional
            Called with the work done and its total.

        Returns
        -------
        self : estimator
            The fitted estimator.

        Raises
        ------
        InputError
            If an argument of the estimator is invalid, or the method cannot use the reports.

        See Also
        --------
        update : Add later reports to a fitted model.

        Examples
        --------
        >>> from mtc_fast import ChainLadder, Reports
        >>> model = ChainLadder().fit(Reports.from_array([[[[10, 5], [20, 0]]]]))
        >>> model.reports_.shape
        (1, 1, 2, 2)
        """
        labelled = unwrap(instance("fit", reports, Reports, "Make them with read_reports or Reports.from_array."))
        check_arguments(self.get_params())
        given = getattr(self, "graph", None)
        graph = None if given is None else read_graph(given, labelled.locations)
        with threads(thread_count(self.n_jobs)):
            read = self._with_tables_read(labelled)
            fitted = Fitted.of(read._arguments(), read._method(), labelled, graph, checked_progress(progress))
            warn_of_latest(fitted)
        self._fitted = fitted
        self._fitted_with = read._given_now()
        self._read_as = None
        return self

    def update(self, data: Any, *, as_of: Date | None = None, progress: Progress | None = None, **options: Any) -> Self:
        """Add what has been reported since the last fit or update, and revise the model.

        Parameters
        ----------
        data : anything that `read_reports` takes, or an array (location, feature, delay)
            A table may span several report dates, bring new labels, and repeat rows that were seen before.
            An array is the next step: its ``[..., k]`` belongs to the date k steps back. With None, only a table of
            ``exposure`` or of ``groups``, or an ``exposure_kind``, is taken in.
        as_of : date, optional
            Ignore rows reported after this.
        progress : callable, optional
            As for `read_reports`.
        **options : dict
            Reading options or ``holidays``, where they differ from those of the first table. ``exposure`` and
            ``groups`` add to the stored ones, and a new value replaces an old one. If ``data`` is an array,
            ``exposure`` is an array (location, feature).

        Returns
        -------
        self : estimator
            The updated estimator.

        Raises
        ------
        InputError
            If the model is not fitted, or the data is refused. The model then stays as it was.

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
            if delivery.labelled.holds_the_same(fitted.labelled):
                warn(_NOTHING_NEW)
                delivery = delivery._replace(labelled=delivery.labelled.with_note(_NOTHING_NEW))
            fitted = fitted.updated(delivery)
            warn_of_latest(fitted)
        self._fitted = fitted
        return self

    def _given_now(self) -> dict[str, Any]:
        """Copy the arguments, but for the graph, so that the caller's later changes to a dict do not reach them."""
        return copy.deepcopy({name: value for name, value in self.get_params().items() if name != "graph"})

    def _with_rivals(self, rivals: Sequence[Any], tail: Tail) -> "dict[str, Compared]":
        from mtc_fast.outputs.workbook.review import Compared

        if not isinstance(rivals, Sequence) or not all(isinstance(rival, Model) for rival in rivals):
            raise InputError(f"rivals must list estimators, as in [mtc.BornhuetterFerguson(0.6)], not {rivals!r}.")
        has_exposure = self._require_fit().labelled.exposure is not None
        usual = [ESTIMATORS[name]() for name in ("AutoMTC", "ChainLadder", *["CapeCod"] * has_exposure)]
        taken = {title_of(self), *(_title(rival, rival.get_params()) for rival in rivals)}
        models: list[Model[Any]] = [self]
        for rival in [*(each for each in usual if each._title not in taken), *map(copy.copy, rivals)]:
            unset = [name for name, value in rival.get_params().items() if name in _JUDGMENT and value is None]
            rival.set_params(**{name: self._fitted_with.get(name) for name in unset})
            models.append(rival.fit(self.reports_))
            if rival.reports_.shape != self.reports_.shape:
                raise InputError(f"The rival {rival!r} keeps fewer dates than the model. Leave its history out.")
        compared: dict[str, Compared] = {}
        for number, model in enumerate(models, 1):
            title = f"{title_of(model)} ({number})" if title_of(model) in compared else title_of(model)
            compared[title] = Compared(model._expected(), model._tail(tail), model._fitted_with)
        return compared

    def _repr_html_(self) -> str:
        if not hasattr(self, "_fitted"):
            return summary_html(f"{self!r}, not fitted", {})
        return summary_html(f"{self!r}, fitted", self._fitted.labelled.facts(), self.notes_)

    def save(self, path: FilePath) -> None:
        """Write the model, with all that later updates need, to one file. `load` opens it.

        Parameters
        ----------
        path : str or path
            The file to write. An existing one is replaced only once the new one is whole.

        Raises
        ------
        InputError
            If the model is not fitted, or it was loaded from this file and another writer has changed the file since.

        Examples
        --------
        >>> from mtc_fast import ChainLadder, Reports
        >>> model = ChainLadder().fit(Reports.from_array([[[[10, 5], [20, 0]]]]))
        >>> model.save("model.mtc")
        """
        self._save(path)

    def _save(self, path: FilePath, previous: FilePath | None = None) -> None:
        fitted = self._require_fit()
        tree = {
            "method": self._own_class().__name__,
            "parameters": fitted.parameters,
            "drawn_seed": fitted.method.drawn_seed,
            "reports": trees.reports_tree(fitted.labelled),
            "negative_series": np.flatnonzero(fitted.screened.events.signs < 0),
            "state": fitted.method.state_tree(fitted.state) | {"graph": trees.graph_tree(fitted.graph)},
        }
        stamp = archive.write(path, tree, self._read_as, previous)
        if self._read_as is not None and self._read_as.path == stamp.path:
            self._read_as = stamp

    def _restore(self, tree: Tree, stamp: archive.Stamp, home: Blocks[Any]) -> Self:
        """Restore the fit from a model file's tree, and place its blocks where those of ``home`` are."""
        method = self._method(tree["drawn_seed"])
        labelled = trees.reports_from(tree["reports"], home)
        graph = trees.graph_from(tree["state"].get("graph"))
        signs = np.ones(labelled.counts.shape[:2])
        signs.flat[positions(tree["negative_series"], signs.size)] = -1
        state = method.state_from(tree["state"], labelled.counts)
        self._fitted = Fitted(self._arguments(), method, labelled, graph, signs, state)
        self._fitted_with = self._given_now()
        self._read_as = stamp
        return self if graph is None else self.set_params(graph=graph)


def _title(model: Model[Any], arguments: dict[str, Any]) -> str:
    return f"{model._title}, pooled" if arguments.get("pooled") else model._title


def title_of(model: Model[Any]) -> str:
    """Return an estimator's name in a workbook."""
    return _title(model, getattr(model, "_fitted_with", None) or model.get_params())


def fitted_of(model: Model[State]) -> Fitted[State]:
    """Return an estimator's `Fitted`, or raise `NotFittedError`."""
    return model._require_fit()


def save_keeping(model: Model[Any], path: FilePath, previous: FilePath) -> None:
    """Save a model, and keep the file that it replaces as ``previous``."""
    model._save(path, previous)


class NotFittedError(InputError, AttributeError):
    """The error for using an estimator before it is fitted.

    It is also an AttributeError, so that ``hasattr(model, "factors_")`` works as in scikit-learn.
    """
