"""Backtests, which replay past origins and score each method on totals that it could not see."""

import copy
import time
from collections.abc import Callable, Generator, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import closing
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from mtc_fast._types import Array, Floats, Progress
from mtc_fast.counts.counts import Counts
from mtc_fast.errors import InputError, ShortHistoryError, checked_progress, held_warnings, instance, warn, whole_number
from mtc_fast.io.graphs import read_graph
from mtc_fast.kernels.threads import threads
from mtc_fast.limits import steps_ahead
from mtc_fast.models.base import Model, fitted_of
from mtc_fast.reports import Reports, unwrap
from mtc_fast.reports.labelled import Labelled
from mtc_fast.results.expected import Expected
from mtc_fast.results.forecasts.table import FEWEST_DATES, forecast_arrays, past_totals
from mtc_fast.results.hubverse import LEVELS
from mtc_fast.results.nowcast import recent_arrays
from mtc_fast.results.scores import Backtest
from mtc_fast.results.selection import Select, checked_aggregation
from mtc_fast.timeline import Date, as_day
from mtc_fast.uncertainty.aggregation import Aggregation, date_windows

Scores: TypeAlias = list[dict[str, Any]]
Replay: TypeAlias = Callable[[Reports, int], Scores]

_SCORES = ("rmse", "mae", "r2", "mae_median", "wis", "coverage_50", "coverage_95")


def scores(truth: Floats, estimate: Floats, quantiles: Floats | None) -> dict[str, float | None]:
    """Score estimates and quantiles against the truth: RMSE, MAE, R², the weighted interval score and coverage.

    ``quantiles`` has one row for each of `LEVELS`. Cells whose truth or estimate is NaN are left out.
    """
    result: dict[str, float | None] = dict.fromkeys(_SCORES)
    known = ~np.isnan(truth + estimate)
    if not known.any():
        return result
    errors = (estimate - truth)[known]
    truth = truth[known]
    squared = float((errors**2).mean())
    result |= {
        "rmse": squared**0.5,
        "mae": np.abs(errors).mean(),
        "r2": 1 - squared / truth.var() if truth.var() else None,
    }
    if quantiles is not None:
        excess = quantiles[:, known] - truth
        result["mae_median"] = np.abs(excess[3]).mean()
        result["wis"] = 2 * (((excess > 0) - np.array(LEVELS)[:, None]) * excess).mean()
        result["coverage_50"] = ((excess[2] <= 0) & (excess[4] >= 0)).mean()
        result["coverage_95"] = ((excess[0] <= 0) & (excess[6] >= 0)).mean()
    return {name: None if value is None else float(value) for name, value in result.items()}


def _truth(labelled: Labelled, n_dates: int, aggregation: Aggregation, n_ahead: int) -> Floats:
    """Return the final totals (date, group) of an origin's incomplete dates and of the ``n_ahead`` dates after it.

    Series that had not joined by the origin are left out.
    """
    max_delay = labelled.counts.max_delay
    absent = labelled.absent(n_dates)
    final = labelled.counts.first(n_dates + n_ahead + max_delay).last(2 * max_delay + n_ahead + aggregation.window)
    totals = np.hstack(final.map(_final_totals))
    totals[:, absent.ravel()] = 0
    has_labels = np.outer(~absent.all(axis=1), ~absent.all(axis=0))
    truth = date_windows(aggregation.groups(totals[:, has_labels.ravel()]), aggregation.window)
    truth[:, aggregation.groups(1.0 * ~absent[has_labels]) == 0] = np.nan
    shown = aggregation.shown_groups(int(has_labels.any(axis=1).sum()))
    return truth[-2 * max_delay - n_ahead : -max_delay, shown]


def _forecast_rows(
    name: str, model: Model[Any], aggregation: Aggregation, truth: Floats, older: Any, is_flat: bool
) -> Scores:
    expected = Expected.of(fitted_of(model), None)
    values = forecast_arrays(expected, aggregation, len(truth), LEVELS, past_totals(expected, older), is_flat)
    estimate, *quantiles = values.reshape(len(values), -1, len(truth)).swapaxes(1, 2)
    return [
        {"method": name, "ahead": lead + 1} | scores(truth[lead], estimate[lead], np.array(quantiles)[:, lead])
        for lead in range(len(truth))
    ]


def _replay(
    models: Mapping[str, Model[Any]], sums: dict[str, Any], n_ahead: int, older: Any, reports: Reports, n_dates: int
) -> Scores:
    """Fit and score each model at one origin. The row that scores all horizons together has the horizon None.

    ``sums`` holds the ``by``, ``window`` and ``select`` of the totals to score.
    """
    past = reports.as_of(reports.dates[n_dates - 1])
    aggregation = checked_aggregation(unwrap(past), **sums)
    finals = _truth(unwrap(reports), n_dates, aggregation, n_ahead)
    truth = finals[past.max_delay - 1 :: -1]

    def by_horizon(values: Array) -> Array:
        return values.reshape(-1, values.shape[-1]).T[: -past.max_delay - 1 : -1]

    rows = []
    for name, model in models.items():
        started = time.perf_counter()
        fitted = copy.deepcopy(model).fit(past)
        try:
            nowcast = fitted.nowcast(LEVELS, **sums)
        except ShortHistoryError:
            nowcast = fitted.nowcast(None, **sums)
        common = {"method": name, "origin": past.dates[-1].item(), "seconds": time.perf_counter() - started}
        _, estimates, levels = recent_arrays(nowcast)
        estimate = by_horizon(estimates)
        quantiles = np.array([by_horizon(values) for values in levels.values()])
        for horizon in [None, *range(past.max_delay)]:
            part = slice(None) if horizon is None else slice(horizon, horizon + 1)
            scored = scores(truth[part], estimate[part], quantiles[:, part] if quantiles.size else None)
            rows.append(common | {"horizon": horizon} | scored)
        if n_ahead:
            rows += _forecast_rows(name, fitted, aggregation, finals[-n_ahead:], older, is_flat=False)
        if n_ahead and name == next(iter(models)):
            rows += _forecast_rows("flat", fitted, aggregation, finals[-n_ahead:], older, is_flat=True)
    return rows


def _task(replay: Replay, n_jobs: int | None, reports: Reports, n_dates: int) -> tuple[Scores, list[Warning]]:
    with threads(n_jobs), held_warnings() as held:
        return replay(reports, n_dates), held


def _replays(
    reports: Reports, origins: list[int], replay: Replay, executor: Any
) -> Generator[tuple[Scores, list[Warning]], None, None]:
    """Yield each origin's scores and warnings, in order.

    An executor runs origins side by side, so each gets one thread. A Dask cluster is sent the counts once.
    """
    if executor is None:
        yield from (_task(replay, None, reports, origin) for origin in origins)
        return
    if unwrap(reports).counts.stored.n_workers:
        reports = copy.deepcopy(reports)  # each task needs all the counts
    client = getattr(executor, "_client", executor)  # Dask's executor has no public way to its client
    shared = client.scatter(reports, hash=False) if hasattr(client, "scatter") else reports
    futures = [executor.submit(_task, replay, 1, shared, origin) for origin in origins]
    try:
        yield from (future.result() for future in futures)
    finally:
        for future in futures:
            if not future.done():
                future.cancel()


def _portable(model: Model[Any], reports: Reports) -> Model[Any]:
    """Return an unfitted copy of a model with its graph already read, since a worker may not have the file."""
    parameters = model.get_params()
    if parameters.get("graph") is not None:
        parameters["graph"] = read_graph(parameters["graph"], reports.locations)
    return type(model)(**parameters)


def _origins(reports: Reports, origins: int | Date | Iterable[Date], every: int, n_ahead: int) -> list[int]:
    """Check the origins that were asked for, and return each as its number of dates, earliest first."""
    first = max(reports.max_delay + 1, unwrap(reports).first_release + 2)  # delays show from the second release on
    last = reports.shape[2] - reports.max_delay - n_ahead
    if n_ahead:
        first = max(first, FEWEST_DATES)
    if last < first:
        raise InputError(
            f"A backtest with max_delay {reports.max_delay} needs {first + reports.max_delay + n_ahead} dates or "
            f"more, and there are {reports.shape[2]}. Lower max_delay, or supply more history."
        )
    if isinstance(origins, Date):
        origins = [origins]
    if not isinstance(origins, Iterable):
        wanted = whole_number("origins", origins, 1)
        found = list(range(last, first - 1, -whole_number("every", every, 1)))[:wanted]
        if len(found) < wanted:
            warn(f"The history allows only {len(found)} of the {wanted} origins.")
        return found[::-1]
    found = sorted({int(unwrap(reports).timeline.steps(as_day("Each origin", date))) + 1 for date in origins})
    if not found or found[0] < first or found[-1] > last:
        low, high = reports.dates[[first - 1, last - 1]]
        raise InputError(f"Give origins from {low} to {high}: each needs one complete date, and its final totals.")
    return found


def _final_totals(counts: Counts) -> Floats:
    """Return the totals (date, series), with NaN for any that holds an unknown cell."""
    totals = counts.totals
    series, columns = counts.unknown_cells
    totals[counts.columns[0, columns], series] = np.nan
    return totals


def _summarised(rows: list[dict[str, Any]]) -> Backtest:
    import polars as pl

    keys = {"method": pl.String, "origin": pl.Date, "horizon": pl.Int64, "ahead": pl.Int64}
    frame = pl.DataFrame(rows, keys | dict.fromkeys((*_SCORES, "seconds"), pl.Float64))
    future = frame.drop_nulls("ahead")
    frame = frame.filter(pl.col("ahead").is_null()).drop("ahead")
    by_origin = frame.filter(pl.col("horizon").is_null()).drop("horizon")
    if by_origin["rmse"].is_null().any():
        warn("At some origins every total holds an unknown count, so those are not scored.")
    if (by_origin["wis"].is_null() & by_origin["rmse"].is_not_null()).any():
        warn("Some origins have too little history to calibrate quantiles, so those are not scored.")
    calibrated = pl.col("wis").count() == pl.col("rmse").count()
    means = [pl.col(_SCORES[:3]).mean(), *(pl.when(calibrated).then(pl.col(name).mean()) for name in _SCORES[3:])]
    overall = by_origin.group_by("method", maintain_order=True).agg(*means, pl.col("seconds").median())
    by_horizon = frame.drop_nulls("horizon").group_by("method", "horizon", maintain_order=True).agg(means)
    forecasts = future.group_by("method", horizon="ahead", maintain_order=True).agg(means)
    return Backtest(overall, by_horizon, by_origin, forecasts if forecasts.height else None)


def backtest(
    reports: Reports,
    models: Mapping[str, Model[Any]],
    origins: int | Date | Iterable[Date] = 10,
    executor: Executor | None = None,
    *,
    every: int = 1,
    by: Sequence[str] | str | None = None,
    window: int = 1,
    select: Select = None,
    forecast: int | None = None,
    past: Any = None,
    progress: Progress | None = None,
) -> Backtest:
    """Fit each model afresh at past origins, and score its last ``max_delay`` dates against their final totals.

    Parameters
    ----------
    reports : Reports
        The counts, with enough history that some past dates are final.
    models : dict of str to estimator
        Estimators by name. They are copied, and so stay as they are.
    origins : int or sequence of dates
        A number takes the latest origins whose totals are final, ``every`` steps apart.
    executor : concurrent.futures.Executor, optional
        Runs the origins. For a Dask cluster, give ``client.get_executor()``.
    every : int
        The steps between two origins.
    by : sequence of str, optional
        The keys to keep, as for an estimator's ``nowcast``. The sums over the others are scored.
    window : int
        Score the sums over this many dates, as for an estimator's ``nowcast``.
    select : dict, optional
        The labels to score, as for an estimator's ``nowcast``. The models are still fitted to all series.
    forecast : int, optional
        Also score forecasts of this many steps, beside a flat one. The origins are then earlier by as many.
    past : path or table, optional
        As for an estimator's ``forecast``.
    progress : callable, optional
        Called with the origins done and their total.

    Returns
    -------
    scores : Backtest
        Tables by method, by horizon and by origin.

    Raises
    ------
    InputError
        If the history is too short for any origin, or a given origin lacks a complete date or its final totals.

    Examples
    --------
    >>> import mtc_fast as mtc
    >>> reports = mtc.datasets.simulate_claims((20, 3, 40, 5)).reports
    >>> result = backtest(reports, {"ladder": mtc.ChainLadder(), "naive": mtc.Naive()}, origins=3)
    >>> result.overall.sort("rmse")["method"].to_list()
    ['ladder', 'naive']
    """
    instance("backtest", reports, Reports, "Make them with read_reports.")
    if not isinstance(models, Mapping) or not models or not all(isinstance(m, Model) for m in models.values()):
        raise InputError('models must be a dict of estimators by name, such as {"auto": AutoMTC()}.')
    if executor is not None and not hasattr(executor, "submit"):
        raise InputError(f"executor must be a concurrent.futures executor, not {executor!r}.")
    n_ahead = 0 if forecast is None else steps_ahead("forecast", forecast)
    if past is not None and not n_ahead:
        raise InputError("past belongs to forecasts. Ask for some, as in --forecast 4 (forecast=4 in Python).")
    steps = _origins(reports, origins, every, n_ahead)
    progress = checked_progress(progress)
    sums: dict[str, Any] = {"by": by, "window": window, "select": select}
    checked_aggregation(unwrap(reports)._replace(counts=unwrap(reports).counts.first(steps[0])), **sums)
    unfitted = {str(name): _portable(model, reports) for name, model in models.items()}
    rows = []
    with closing(_replays(reports, steps, partial(_replay, unfitted, sums, n_ahead, past), executor)) as replays:
        for done, (result, held) in enumerate(replays, 1):
            rows += result
            for warning in held:
                warn(str(warning), type(warning))
            progress(done, len(steps))
    return _summarised(rows)
