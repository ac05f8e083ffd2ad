"""The warnings of a fit or an update: anomalies that may make the newest estimates wrong."""

from operator import attrgetter
from typing import Any

import numpy as np

from mtc_fast._types import Bools, Ints
from mtc_fast.errors import listing, warn
from mtc_fast.fits.fitted import Fitted
from mtc_fast.reports.labelled import provenance_of
from mtc_fast.reports.options import option
from mtc_fast.screening.exposure import find_mistyped_exposure
from mtc_fast.screening.findings import Findings
from mtc_fast.screening.screen import BlockEvents
from mtc_fast.timeline import MONTHS

# A warning names at most this many series.
_MOST_NAMED = 10


def _warn_of_faulty_release(fitted: Fitted[Any]) -> None:
    features = fitted.labelled.features
    events = fitted.screened.events
    is_suspect = events.faults.is_latest_suspect
    if is_suspect.any():  # unless it only catches up on missed releases
        counts = fitted.screened.counts
        missed_before = np.hstack(list(events.missed(counts, np.array([counts.n_dates - 2]))))
        is_suspect = is_suspect & ~(events.faults.is_batch[:, -1] & missed_before.reshape(counts.shape[:2]).any(axis=0))
    suspects = [features[n] for n in np.flatnonzero(is_suspect)]
    if suspects:
        which = f" for {listing(suspects)}" if len(features) > 1 else ""
        warn(
            f"The latest release looks faulty{which}: it moves the totals of most dates far more than is usual. "
            f"If it is, so is the nowcast. Check it, or leave it out with {option('as_of')}."
        )


def _warn_of_missed_release(fitted: Fitted[Any]) -> None:
    has_missed = np.concatenate(list(fitted.overdue)) > 0
    if has_missed.any():
        which = fitted.labelled.naming("from", has_missed, _MOST_NAMED)
        remedy = f" If its dates have ended, they are too high: give {option('absent', 'zero')}."
        warn(
            f"Nothing came{which} in the latest {fitted.labelled.timeline.step}, or nothing for a new date, though "
            "something usually does. If that release was missed, the newest estimates rest on earlier dates alone, "
            "or are too low." + remedy * (provenance_of(fitted.labelled).options.absent != "zero")
        )


def _earlier_misses(events: BlockEvents, first_step: int, n_dates: int, with_late: bool) -> Findings:
    """Keep the first release of each run of missed or late ones, from ``first_step`` up to the latest but one."""
    missed = Findings.joined([events.missed, events.late]) if with_late else events.missed
    return missed.where((missed.values == 1) & (first_step <= missed.steps) & (missed.steps < n_dates - 1))


def _warn_of_averaged_misses(fitted: Fitted[Any]) -> None:
    """Warn of missed releases that a chain ladder has averaged into its ratios, and that are no longer overdue."""
    counts = fitted.screened.counts
    if not fitted.method.averages_missed_releases:
        return
    first_step = counts.n_dates - fitted.method.averaging(counts, fitted.context).n_dates
    with_late = fitted.labelled.timeline.step in MONTHS  # in days and weeks, late first counts are commonplace
    by_block = fitted.screened.events.of_series.map(_earlier_misses, first_step, counts.n_dates, with_late)
    starts = np.array(counts.stored.edges[:-1]) * counts.n_features
    missed = Findings.joined([each._replace(series=each.series + n) for each, n in zip(by_block, starts, strict=True)])
    missed = missed.where(np.concatenate(list(fitted.missed), axis=1)[0, missed.series] == 0)
    if missed.steps.size:
        labelled = fitted.labelled
        which = labelled.naming("from", np.bincount(missed.series, minlength=counts.n_series) > 0, _MOST_NAMED)
        warn(
            f"Nothing came{which} in the {labelled.timeline.step} of {labelled.dates[missed.steps.max()]}, or next to "
            "nothing for a new date, though something usually does. The development ratios average that in, and may be "
            "too high. The default method passes over a missed release. So does a ladder, given running totals and "
            f"{option('absent', 'unknown')}."
        )


def _with_features(of_series: Bools, of_features: Bools) -> tuple[Bools, Ints]:
    """Join the marks (series, latest step) with those (feature, step), as marks by series and a list of steps."""
    n_features, n_steps = of_features.shape
    series, steps = np.divmod(np.flatnonzero(of_series), of_series.shape[1])
    by_series = np.tile(of_features.any(axis=1), (len(of_series) // n_features, 1))
    by_series.flat[series] = True
    return by_series, np.union1d(steps + n_steps - of_series.shape[1], np.flatnonzero(of_features.any(axis=0)))


def _warn_of_misfits(fitted: Fitted[Any]) -> None:
    labelled = fitted.labelled
    events = fitted.screened.events
    is_partial, is_doubled = map(np.concatenate, zip(*events.of_series.map(attrgetter("misfits")), strict=True))
    is_on_time = np.concatenate(list(fitted.overdue))[:, None] == 0  # the others have a warning of their own
    are_all_on_time = is_on_time.reshape(labelled.counts.shape[:2]).all(axis=0)[:, None]
    marked, steps = _with_features(is_partial & is_on_time, events.misfits.is_partial & are_all_on_time)
    if steps.size:
        warn(
            f"Far less than usual came{labelled.naming('from', marked, _MOST_NAMED)} for older dates in the "
            f"{labelled.timeline.step} of {listing(labelled.dates[steps].astype(str).tolist())}. If that release is "
            f"incomplete, the estimates are off, and mostly too low. Complete it, or stop before it with "
            f"{option('as_of')}."
        )
    is_new = ~events.faults.is_latest_suspect[:, None]
    is_doubled = is_doubled[:, -1:] & np.tile(is_new, (labelled.counts.n_locations, 1))
    marked, steps = _with_features(is_doubled, events.misfits.is_doubled[:, -1:] & is_new & are_all_on_time)
    if steps.size:
        warn(
            f"Far more than usual came{labelled.naming('from', marked, _MOST_NAMED)} in the latest "
            f"{labelled.timeline.step}, for older dates too. If that release is faulty or was counted twice, "
            f"the estimates are too high. Check it, or leave it out with {option('as_of')}."
        )


def _warn_of_exposure(fitted: Fitted[Any]) -> None:
    exposure = fitted.context.exposure
    counts = fitted.screened.counts
    if exposure is None or exposure.shape[2] == 1:
        return
    is_mistyped = np.concatenate(counts.map(find_mistyped_exposure, counts.stored.cut(exposure)))
    if is_mistyped.any():
        which = fitted.labelled.naming("of", is_mistyped, _MOST_NAMED)
        warn(
            f"The exposure{which} rises or falls steeply from one date to the next, though the counts do "
            "not. If it is mistyped, the rates and the estimates that use it are wrong. Check it."
        )


def _warn_of_intermittent_series(fitted: Fitted[Any]) -> None:
    is_intermittent = np.concatenate(fitted.screened.events.of_series.map(attrgetter("is_intermittent")))
    if is_intermittent.any():
        which = fitted.labelled.naming("from", is_intermittent, _MOST_NAMED)
        warn(
            f"Counts{which} come only every few {fitted.labelled.timeline.step}s, for several dates at once. Their "
            "newest estimates can be far too low between those releases, and too high just after one. "
            "Choose a --step (step= in Python) that holds a whole interval."
        )


def _warn_of_unopened_dates(fitted: Fitted[Any]) -> None:
    labelled = fitted.labelled
    if not labelled.timeline.has_long_steps or provenance_of(labelled).options.absent:
        return
    dates = labelled.dates[labelled.unopened_dates & ~labelled.is_vacant].astype(str).tolist()
    if dates and any(np.any(each[: labelled.n_unopened]) for each in fitted.to_come):
        warn(
            f"What is outstanding includes all of the {labelled.timeline.step} of {listing(dates)}, which has no row. "
            f"If the valuation precedes it, give {option('absent', 'zero')}, or else {option('absent', 'unknown')}."
        )


def warn_of_latest(fitted: Fitted[Any]) -> None:
    """Warn of each anomaly in the latest releases and in the exposure."""
    _warn_of_faulty_release(fitted)
    _warn_of_missed_release(fitted)
    _warn_of_averaged_misses(fitted)
    _warn_of_misfits(fitted)
    _warn_of_unopened_dates(fitted)
    _warn_of_exposure(fitted)
    _warn_of_intermittent_series(fitted)
