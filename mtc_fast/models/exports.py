"""The exports of a fitted estimator: a page, a workbook, and a hub's table."""

from abc import abstractmethod
from collections.abc import Sequence
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

import numpy as np

from mtc_fast._types import FilePath
from mtc_fast.errors import InputError, missing_extra, thread_count, whole_number
from mtc_fast.fits.fitted import Fitted
from mtc_fast.fits.method import State
from mtc_fast.kernels.threads import threads
from mtc_fast.limits import steps_ahead
from mtc_fast.models.queries import Queries
from mtc_fast.outputs.hub import hub_table, warn_of_summed_target
from mtc_fast.results.expected import checked_quantiles
from mtc_fast.results.forecasts.table import past_totals
from mtc_fast.results.hubverse import LEVELS, Round
from mtc_fast.results.notes import notes_on
from mtc_fast.results.nowcast import draws_table
from mtc_fast.results.selection import By, Select
from mtc_fast.results.tails import Tail, checked_tail
from mtc_fast.storage import archive
from mtc_fast.timeline import Date

if TYPE_CHECKING:
    import polars as pl

    from mtc_fast.outputs.workbook.review import Compared


def _write(path: FilePath, content: bytes) -> None:
    with archive.result_file(path) as file:
        file.write(content)


def _all_notes(fitted: Fitted[Any], given: Sequence[str] | None, tail: Tail) -> list[str]:
    """List the given notes, or else the reports' own, and then those on the fit."""
    if given is None:
        given = fitted.labelled.notes
    return [*map(str, [given] if isinstance(given, str) else given), *notes_on(fitted, tail)]


class Exports(Queries[State]):
    """The methods of an estimator that make a document or a submission."""

    @abstractmethod
    def _with_rivals(self, rivals: Sequence[Any], tail: Tail) -> "dict[str, Compared]":
        """Fit the rival methods to the same reports, and return them by title, with this fit first."""

    def page(
        self,
        path: FilePath | None,
        by: By = None,
        window: int = 1,
        quantiles: Sequence[float] | None = None,
        *,
        select: Select = None,
        per: float | None = None,
        tail: Tail = 1.0,
        forecast: int | None = None,
        past: Any = None,
        total: str | None = None,
        title: str | None = None,
        source: str = "",
        notes: Sequence[str] | None = None,
    ) -> str | None:
        """Write one HTML page that works offline. It needs the extra ``plot``.

        Parameters
        ----------
        path : str, path or None
            The file. With None, the page is given as text.
        by : sequence of str, optional
            As for `nowcast`.
        window : int
            As for `nowcast`.
        quantiles : sequence of float, optional
            The quantile levels. The bands are the outermost pair, and the pair that holds about half. The default
            bands are the 95% and the 50% interval.
        select : dict, optional
            As for `nowcast`.
        per : float, optional
            As for `nowcast`.
        tail : float, str or dict
            As for `nowcast`.
        forecast : int, optional
            Draw a forecast of this many steps.
        past : path or table, optional
            As for `forecast`.
        total : str, optional
            The name of the sum over locations, such as "US".
        title : str, optional
            What is counted, such as "Hospital admissions". It heads the page.
        source : str
            A name for the data, to stand under the title.
        notes : sequence of str, optional
            Notes for the end of the page, in place of the reports' own.

        Returns
        -------
        html : str or None
            The page, if there is no path.

        Raises
        ------
        InputError
            If there are too many series for one page.
        ImportError
            If the extra is not installed.

        Examples
        --------
        >>> import mtc_fast as mtc
        >>> model = mtc.AutoMTC().fit(mtc.datasets.simulate_claims((5, 2, 30, 4)).reports)
        >>> model.page("week.html", by=["feature"])
        """
        from mtc_fast.outputs.page import nowcast, parts, views  # only a page needs these

        parts.require_matplotlib()
        fitted = self._require_fit()
        aggregation = self._aggregation(by, window, select, per, total)
        if not isinstance(title, str | None):
            raise InputError(f'title must be text, such as "Hospital admissions", not {title!r}.')
        n_ahead = 0 if forecast is None else steps_ahead("forecast", forecast)
        factors = np.where(True if aggregation.features is None else aggregation.features, self._tail(tail), 1)
        all_notes = _all_notes(fitted, notes, tail)
        with threads(thread_count(self.n_jobs)):
            expected = self._expected()
            levels = nowcast.bands(expected, aggregation, checked_quantiles(quantiles))
            asked = views.PageOptions(levels, factors, n_ahead, past_totals(expected, past), total)
            html = nowcast.nowcast_page(self, expected, aggregation, asked, title, source, all_notes)
        if path is None:
            return html
        _write(path, html.encode())
        return None

    def workbook(
        self,
        path: FilePath | None,
        quantiles: Sequence[float] | None = None,
        by: By = None,
        *,
        select: Select = None,
        tail: Tail = 1.0,
        rivals: Sequence[Any] = (),
        source: str = "",
        notes: Sequence[str] | None = None,
    ) -> bytes | None:
        """Write a reserve review as an Excel workbook. It needs the extra ``excel``.

        Beside this model's own estimates it shows those of `AutoMTC` and `ChainLadder`, and of `CapeCod` if there is
        exposure. They are fitted to the same reports. If this model is a ladder, the others take its judgment wherever
        they leave ``window``, ``periods``, ``exclude`` or ``selected`` unset.

        Parameters
        ----------
        path : str, path or None
            The file, whose name must end in .xlsx. With None, its content is given as bytes.
        quantiles : sequence of float, optional
            The quantile levels of the reserve. The default is 0.025 and 0.975.
        by : sequence of str, optional
            As for `nowcast`.
        select : dict, optional
            As for `nowcast`.
        tail : float, str or dict
            As for `outstanding`.
        rivals : sequence of estimator
            More methods to show. One takes the place of the usual one of its kind. Copies of them are fitted.
        source : str
            A name for the data, to stand in each sheet's title.
        notes : sequence of str, optional
            Notes for the last sheet, in place of the reports' own.

        Returns
        -------
        content : bytes or None
            The workbook, if there is no path.

        Raises
        ------
        InputError
            If the name ends otherwise, or the triangles have over two million cells.
        ImportError
            If the extra is not installed.

        See Also
        --------
        outstanding, development, run_off : Its tables, one at a time.

        Examples
        --------
        >>> import mtc_fast as mtc
        >>> model = mtc.ChainLadder().fit(mtc.datasets.simulate_claims((5, 2, 30, 4)).reports)
        >>> model.workbook("review.xlsx", by=["feature"], rivals=[mtc.Naive()])
        """
        from mtc_fast.outputs.workbook import review  # which needs polars

        if path is not None and not str(path).lower().endswith(".xlsx"):
            raise InputError(f"A workbook's name must end in .xlsx, unlike {path}. Choose another.")
        if not find_spec("xlsxwriter"):
            raise missing_extra("A workbook", "excel")
        fitted = self._require_fit()
        aggregation = self._aggregation(by, select=select)
        levels = checked_quantiles(quantiles)
        review.check_size(fitted.labelled, aggregation)
        with threads(thread_count(self.n_jobs)):
            methods = self._with_rivals(rivals, checked_tail(tail))
            # The command's list of notes grows with the rivals' warnings, and so is read only now.
            all_notes = dict.fromkeys(_all_notes(fitted, notes, tail))
            content = review.review(methods, aggregation, levels, source, list(all_notes))
        if path is None:
            return content
        _write(path, content)
        return None

    def hubverse(
        self,
        quantiles: Sequence[float] | None = None,
        by: By = None,
        window: int = 1,
        *,
        round_date: Date | None = None,
        horizons: Sequence[int] | None = None,
        target: str | None = None,
        forecast: int | None = None,
        past: Any = None,
        samples: int | None = None,
        random_state: int | np.random.Generator | None = 0,
        select: Select = None,
        per: float | None = None,
        tail: Tail = 1.0,
        total: str | None = None,
    ) -> "pl.DataFrame":
        """Return a submission for a forecast hub, in the hubverse's model-output layout.

        Parameters
        ----------
        quantiles : sequence of float, optional
            The quantile levels. The default is the seven from 0.025 to 0.975 that most hubs ask for, or none if
            ``samples`` is given.
        by : sequence of str, optional
            As for `nowcast`.
        window : int
            As for `nowcast`.
        round_date : date, optional
            The round's ``reference_date``. The default is the last day of the last period.
        horizons : sequence of int, optional
            The horizons to keep, in steps after the round's date.
        target : str, optional
            The target's name. The default is the feature.
        forecast : int, optional
            Add the quantiles of a forecast of this many steps.
        past : path or table, optional
            As for `forecast`.
        samples : int, optional
            Add this many joint draws of the nowcast.
        random_state : int, Generator or None
            The seed of the draws.
        select : dict, optional
            As for `nowcast`.
        per : float, optional
            As for `nowcast`.
        tail : float, str or dict
            As for `nowcast`.
        total : str, optional
            As for `nowcast`.

        Returns
        -------
        table : polars.DataFrame
            A row for each series, horizon, and quantile or draw.

        Raises
        ------
        InputError
            If the round's date ends no period, a horizon is absent, or more than one of ``forecast``, ``samples`` and
            ``tail`` is given.

        See Also
        --------
        Nowcast.to_hubverse : The same layout, for a nowcast that is already made.

        Examples
        --------
        >>> import mtc_fast as mtc
        >>> model = mtc.ChainLadder().fit(mtc.datasets.simulate_claims((5, 2, 30, 4)).reports)
        >>> model.hubverse([0.5], by=["feature"], forecast=2)["horizon"].to_list()
        [-2, -1, 0, 1, 2, -2, -1, 0, 1, 2]
        """
        if (forecast is not None) + (samples is not None) + (checked_tail(tail) != 1) > 1:
            raise InputError("A hub's table takes only one of forecast, samples and tail. Leave the others out.")
        if past is not None and forecast is None:
            raise InputError("past belongs to forecast. Add that, as in forecast=4.")
        labelled = self._require_fit().labelled
        warn_of_summed_target(labelled, self._aggregation(by, window, select, per, total), target)
        levels = checked_quantiles(quantiles) or (LEVELS if samples is None else ())
        shared: dict[str, Any] = {"by": by, "window": window, "select": select, "per": per, "total": total}
        nowcast = self.nowcast(levels, tail=tail, **shared)
        estimates = [nowcast.to_frame()]
        if forecast is not None:
            estimates.append(self.forecast(steps_ahead("forecast", forecast), levels, past=past, **shared))
        draws = None
        if samples is not None:
            draws = draws_table(
                nowcast, self.sample(whole_number("samples", samples, 1), random_state=random_state, **shared)
            )
        return hub_table(labelled, Round(round_date, horizons, target), levels, estimates, draws)
