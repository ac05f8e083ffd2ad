"""The queries of a fitted estimator: nowcasts, draws, trends, forecasts and exhibits."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, Generic

import numpy as np

from mtc_fast._types import Floats
from mtc_fast.errors import generator, thread_count, whole_number
from mtc_fast.fits.answers import once
from mtc_fast.fits.fitted import Fitted
from mtc_fast.fits.method import State
from mtc_fast.kernels.threads import threads
from mtc_fast.limits import steps_ahead
from mtc_fast.results.doubts import doubts_table
from mtc_fast.results.exhibits import development_table, run_off_table
from mtc_fast.results.expected import Expected, checked_quantiles
from mtc_fast.results.forecasts.table import forecast_table, past_totals
from mtc_fast.results.notes import notes_on
from mtc_fast.results.nowcast import Nowcast
from mtc_fast.results.selection import By, Select, checked_aggregation
from mtc_fast.results.tails import Tail, tail_factors
from mtc_fast.results.totals import check_total, draws_with_total, nowcast_with_total, table_with_total
from mtc_fast.results.trends import trend_table
from mtc_fast.uncertainty.aggregation import Aggregation

if TYPE_CHECKING:
    import polars as pl


class Queries(ABC, Generic[State]):
    """The methods of an estimator that compute results from its fit."""

    n_jobs: int | None

    @abstractmethod
    def _require_fit(self) -> Fitted[State]: ...

    def _aggregation(
        self, by: By, window: int = 1, select: Select = None, per: float | None = None, total: str | None = None
    ) -> Aggregation:
        labelled = self._require_fit().labelled
        aggregation = checked_aggregation(labelled, by, window, select, per)
        check_total(labelled, aggregation, total)
        return aggregation

    def _tail(self, tail: Tail) -> Floats:
        return tail_factors(self._require_fit(), tail)

    def nowcast(
        self,
        quantiles: Sequence[float] | None = None,
        by: By = None,
        window: int = 1,
        *,
        select: Select = None,
        per: float | None = None,
        tail: Tail = 1.0,
        total: str | None = None,
    ) -> Nowcast:
        """Estimate the final totals.

        Parameters
        ----------
        quantiles : sequence of float, optional
            The quantile levels, between 0 and 1. The quantiles come from this method's own past errors on the sums
            that ``by`` and ``window`` ask for, or from Mack's errors if the history is too short to replay.
        by : sequence of str, optional
            The keys to keep: "location" or the name of a grouping of locations, and "feature". The default keeps each
            series apart, and ``[]`` sums over all.
        window : int
            Give the sum over this many dates, ending on each reference date.
        select : dict, optional
            The labels to keep, by key, as in ``{"feature": ["influenza"], "state": "CA"}``. Sums leave the others out.
        per : float, optional
            Give rates per this much exposure, such as 100000. A sum of series divides by the sum of their exposure.
        tail : float, str or dict
            As for `outstanding`. With a tail, every date is incomplete.
        total : str, optional
            Add the sum over the kept locations as one more location, with this label.

        Returns
        -------
        nowcast : Nowcast
            Arrays (location, feature, date), which ``to_frame`` turns into a table.

        Raises
        ------
        ShortHistoryError
            If quantiles are asked for, and there are fewer than three dates.
        InputError
            If an argument is invalid, or ``per`` is given for reports without exposure.

        See Also
        --------
        sample : Joint draws of the same totals.
        outstanding : What is still to come, summed over all dates.
        forecast : The totals of future dates.

        Examples
        --------
        >>> from mtc_fast import ChainLadder, Reports
        >>> model = ChainLadder().fit(Reports.from_array([[[[10, 5], [20, 0]]]]))
        >>> model.nowcast().estimate
        array([[[15., 30.]]])
        """
        aggregation = self._aggregation(by, window, select, per, total)
        levels = checked_quantiles(quantiles)
        with threads(thread_count(self.n_jobs)):
            nowcast_at = partial(self._expected().nowcast, levels, tail=self._tail(tail))
            return nowcast_with_total(nowcast_at, aggregation, total)

    def sample(
        self,
        n: int,
        by: By = None,
        window: int = 1,
        random_state: int | np.random.Generator | None = 0,
        *,
        select: Select = None,
        per: float | None = None,
        total: str | None = None,
    ) -> Floats:
        """Draw the final totals of the incomplete dates jointly, so that sums over series or dates are right too.

        Parameters
        ----------
        n : int
            The number of draws.
        by : sequence of str, optional
            As for `nowcast`.
        window : int
            As for `nowcast`.
        random_state : int, Generator or None
            The seed. The same seed gives the same draws.
        select : dict, optional
            As for `nowcast`.
        per : float, optional
            As for `nowcast`.
        total : str, optional
            As for `nowcast`. In each draw it is the sum of the other locations, so its spread may differ from that of
            the total's own quantiles. After a missed release it can be half as wide. ``by`` draws a sum that agrees.

        Returns
        -------
        draws : array (draw, location, feature, date)
            The totals of the last ``max_delay`` dates, which agree with the quantiles of `nowcast`. An axis that ``by``
            leaves out has length 1.

        Raises
        ------
        ShortHistoryError
            If there are fewer than three dates.

        Examples
        --------
        >>> import mtc_fast as mtc
        >>> model = mtc.ChainLadder().fit(mtc.datasets.simulate_claims((5, 2, 30, 4)).reports)
        >>> model.sample(100, by=["feature"]).shape
        (100, 1, 2, 3)
        """
        aggregation = self._aggregation(by, window, select, per, total)
        n_draws = whole_number("n", n, 1)
        seed = int(generator(random_state).integers(2**63))
        with threads(thread_count(self.n_jobs)):
            return draws_with_total(self._expected(), n_draws, aggregation, seed, total)

    def outstanding(
        self,
        quantiles: Sequence[float] | None = None,
        by: By = None,
        tail: Tail = 1.0,
        *,
        select: Select = None,
        total: str | None = None,
    ) -> "pl.DataFrame":
        """Estimate what is still to come, summed over all dates. It includes the estimates of unknown cells.

        Parameters
        ----------
        quantiles : sequence of float, optional
            As for `nowcast`.
        by : sequence of str, optional
            As for `nowcast`.
        tail : float, str or dict
            The last development ratio, which stands for all that comes after ``max_delay``. "fit" extends the decay
            of each feature's late ratios. A dict such as ``{"auto": 1.05}`` gives it by feature, and its key None
            stands for the others. What a tail adds is outstanding, even if some of it has arrived and was left out.
        select : dict, optional
            As for `nowcast`.
        total : str, optional
            As for `nowcast`.

        Returns
        -------
        table : polars.DataFrame
            The kept keys, reported, estimate and outstanding, and then the quantiles of outstanding.

        Raises
        ------
        InputError
            If ``tail`` is "fit", and a feature's late development ratios do not fade.

        See Also
        --------
        run_off : When the outstanding amount is expected to arrive.

        Examples
        --------
        >>> from mtc_fast import ChainLadder, Reports
        >>> model = ChainLadder().fit(Reports.from_array([[[[10, 5], [20, 0]]]]))
        >>> model.outstanding(by=[]).rows()
        [(35.0, 45.0, 10.0)]
        """
        aggregation = self._aggregation(by, select=select, total=total)
        levels = checked_quantiles(quantiles)
        with threads(thread_count(self.n_jobs)):
            return table_with_total(
                partial(self._expected().outstanding, levels, tail=self._tail(tail)), aggregation, total
            )

    def trend(
        self,
        window: int | None = None,
        by: By = None,
        quantiles: Sequence[float] | None = None,
        *,
        select: Select = None,
        per: float | None = None,
        total: str | None = None,
    ) -> "pl.DataFrame":
        """Compare the final total of the latest window with that of the window before.

        Parameters
        ----------
        window : int, optional
            The number of dates in each window. The default is a week of daily data, and otherwise one date.
        by : sequence of str, optional
            As for `nowcast`.
        quantiles : sequence of float, optional
            The quantile levels of the growth, between 0 and 1.
        select : dict, optional
            As for `nowcast`.
        per : float, optional
            As for `nowcast`.
        total : str, optional
            As for `nowcast`.

        Returns
        -------
        table : polars.DataFrame
            The kept keys, latest, previous, growth, the quantiles of growth, and p_rising. A growth of 0.1 is a rise by
            a tenth. It is null if nothing of the previous window is reported. p_rising is the chance that the latest
            total ends up the larger, and is at most a half if nothing of it is reported. In a series of negative
            totals, such as recoveries, both go by size: from -100 to -110 is a rise by a tenth.

        Raises
        ------
        InputError
            If there are too few dates for two windows.
        ShortHistoryError
            If there are fewer than three dates.

        Examples
        --------
        >>> from mtc_fast import ChainLadder, Reports
        >>> model = ChainLadder().fit(Reports.from_array([[[[10, 5], [10, 5], [20, 0]]]]))
        >>> model.trend(by=[]).select("latest", "previous", "growth").rows()
        [(30.0, 15.0, 1.0)]
        """
        season = self._require_fit().labelled.timeline.season
        aggregation = self._aggregation(by, season if window is None else window, select, per, total)
        levels = checked_quantiles(quantiles)
        with threads(thread_count(self.n_jobs)):
            return table_with_total(partial(trend_table, self._expected(), levels=levels), aggregation, total)

    def forecast(
        self,
        steps: int,
        quantiles: Sequence[float] | None = None,
        by: By = None,
        window: int = 1,
        past: Any = None,
        *,
        select: Select = None,
        per: float | None = None,
        total: str | None = None,
    ) -> "pl.DataFrame":
        """Forecast the final totals of future dates, starting from the nowcast.

        Parameters
        ----------
        steps : int
            The number of future dates.
        quantiles : sequence of float, optional
            The quantile levels, between 0 and 1.
        by : sequence of str, optional
            As for `nowcast`.
        window : int
            Give the sum over this many dates, ending on each future one. It reaches back into the nowcast.
        past : path or table, optional
            Older totals that have no versions: location, feature, reference_date and count.
        select : dict, optional
            As for `nowcast`.
        per : float, optional
            As for `nowcast`. Future dates have the latest exposure.
        total : str, optional
            As for `nowcast`.

        Returns
        -------
        table : polars.DataFrame
            The kept keys, reference_date, horizon from 1, estimate, and a column such as q0.5 for each quantile.
            The estimate is the middle of what may come, and so lies below the mean.

        Raises
        ------
        ShortHistoryError
            If there are fewer than four dates, counting those of ``past``.

        Examples
        --------
        >>> import mtc_fast as mtc
        >>> model = mtc.AutoMTC().fit(mtc.datasets.simulate_claims((5, 2, 30, 4)).reports)
        >>> model.forecast(4, [0.1, 0.9], by=[]).columns
        ['reference_date', 'horizon', 'estimate', 'q0.1', 'q0.9']
        """
        aggregation = self._aggregation(by, window, select, per, total)
        levels = checked_quantiles(quantiles)
        n_ahead = steps_ahead("steps", steps)
        with threads(thread_count(self.n_jobs)):
            expected = self._expected()
            table_at = partial(forecast_table, expected, steps=n_ahead, levels=levels, past=past_totals(expected, past))
            return table_with_total(table_at, aggregation, total)

    def development(self, by: By = None, tail: Tail = 1.0, *, select: Select = None) -> "pl.DataFrame":
        """Return the development pattern. For a method with no ratios of its own, it is what its estimates imply.

        Parameters
        ----------
        by : sequence of str, optional
            As for `nowcast`. In a sum, each series is weighted by its recent final totals.
        tail : float, str or dict
            As for `outstanding`. It is the ratio at the last delay.
        select : dict, optional
            As for `nowcast`.

        Returns
        -------
        table : polars.DataFrame
            The kept keys, delay from 0, ratio to the next delay, and completion, which is the share known.

        Examples
        --------
        >>> from mtc_fast import ChainLadder, Reports
        >>> model = ChainLadder().fit(Reports.from_array([[[[10, 10], [20, 0]]]]))
        >>> model.development(by=[]).rows()
        [(0, 2.0, 0.5), (1, 1.0, 1.0)]
        """
        aggregation = self._aggregation(by, select=select)
        with threads(thread_count(self.n_jobs)):
            return development_table(self._expected(), aggregation, self._tail(tail))

    def run_off(self, by: By = None, tail: Tail = 1.0, *, select: Select = None) -> "pl.DataFrame":
        """Return the amount that is expected to be reported in each future period.

        The estimates of unknown past cells belong to no future period, and are left out.

        Parameters
        ----------
        by : sequence of str, optional
            As for `nowcast`.
        tail : float, str or dict
            As for `outstanding`. It takes one more period after ``max_delay``, or the next one for an older date.
        select : dict, optional
            As for `nowcast`.

        Returns
        -------
        table : polars.DataFrame
            The kept keys, report_date and expected.

        Examples
        --------
        >>> from mtc_fast import ChainLadder, Reports
        >>> model = ChainLadder().fit(Reports.from_array([[[[10, 10], [20, 0]]]]))
        >>> model.run_off(by=[]).rows()
        [(datetime.date(2018, 1, 21), 20.0)]
        """
        aggregation = self._aggregation(by, select=select)
        with threads(thread_count(self.n_jobs)):
            return run_off_table(self._expected(), aggregation, self._tail(tail))

    def doubts(self, by: By = None, *, select: Select = None) -> "pl.DataFrame":
        """List the estimates that deserve a look before anyone acts on them, the most serious first.

        An estimate is listed if something unusual puts over a quarter of it at stake, and over ten counts.

        Parameters
        ----------
        by : sequence of str, optional
            As for `nowcast`. In a sum, the stakes of its series add up, and the largest gives the reason.
        select : dict, optional
            As for `nowcast`.

        Returns
        -------
        table : polars.DataFrame
            A row for each: the kept keys, reference_date, reported, estimate and reason. The reason is the first
            that holds of "rests mostly on a silence" (that is, on missed releases), "rests mostly on unknown cells",
            "rests mostly on a jump" and "is over twice its series' record".

        Examples
        --------
        >>> from mtc_fast import ChainLadder, Reports
        >>> counts = [[[[20, 10], [20, 10], [20, 10], [200, 0]]]]
        >>> ChainLadder().fit(Reports.from_array(counts)).doubts().select("estimate", "reason").rows()
        [(300.0, 'rests mostly on a jump')]
        """
        with threads(thread_count(self.n_jobs)):
            return doubts_table(self._expected(), self._aggregation(by, select=select))

    @property
    def notes_(self) -> tuple[str, ...]:
        """The notes on the fit: the source of the intervals, later development, faulty releases and frequent falls."""
        return notes_on(self._require_fit())

    def _expected(self) -> Expected:
        fitted = self._require_fit()
        return once(fitted, "expected", partial(Expected.of, fitted, thread_count(self.n_jobs)))
