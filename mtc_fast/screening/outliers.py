"""Outliers and gross changes: single counts that are far off, as by a digit too many.

An *outlier* is a running total that was far off for a while, and has been corrected. It is *plain* if its series has no
gaps, and it was either far too low, or far above its usual total, its date's latest and its series' mean.

A *gross* change is far larger than any of its series' recent releases, and need not have been corrected.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mtc_fast._types import Array, Bools, Floats, Ints
from mtc_fast.counts.counts import Counts, Shaped
from mtc_fast.counts.layers import CATCH_UP, Layers, first_column
from mtc_fast.counts.store.matrix import Matrix
from mtc_fast.kernels.lanes import WIDTH, along_lanes
from mtc_fast.kernels.screening.jumps import JUMP
from mtc_fast.kernels.screening.releases import FEWEST_REFERENCES, gross_releases, is_steady
from mtc_fast.kernels.screening.scan import DIP, FAR_OFF, OPENING
from mtc_fast.screening.faults import Faults
from mtc_fast.screening.findings import Findings, space_for
from mtc_fast.screening.sums import SeriesSums

# An outlier must be off by this many times its series' smallest change, since small counts do come and go.
_LEAST_CHANGES = 10.0
# If totals fall on more than this many of a series' dates plus this share of them, the falls are true reversals.
# Those will go on, so they are not repaired.
_RARE_DATES = 2
_RARE_SHARE = 0.02
# A median withstands one outlier only among at least this many values.
_FEWEST_FOR_MEDIAN = 3


class Repairs(NamedTuple):
    """The cells whose counts were replaced, and what that added to each."""

    series: Ints
    dates: Ints
    delays: Ints
    added: Floats

    @property
    def n_dates(self) -> int:
        """The number of pairs of a series and a date that had an outlier."""
        return np.unique(self.series * (1 + self.dates.max(initial=0)) + self.dates).size

    def by_feature(self, shape: Shaped, signs: Floats) -> Floats:
        """Sum what was added as (feature, date, delay), with the ``signs`` that the series were reported with."""
        sums = np.zeros(shape.shape[1:])
        np.add.at(sums, (self.series % shape.n_features, self.dates, self.delays), self.added * signs[self.series])
        return sums


def _columns(counts: Counts, dates: Ints) -> Ints:
    """Give the columns (row, delay) of some dates, with 0 for a cell that has not arrived."""
    delays = np.arange(counts.n_delays)
    return (first_column(dates[:, None] + delays, counts.n_delays) + delays) * counts.arrived[dates]


def _read(layer: Matrix, counts: Counts, dates: Ints, series: Ints) -> Floats:
    """Give one layer's values (row, delay) for some pairs of date and series. What has not arrived is 0."""
    columns = _columns(counts, dates)
    return layer.at(series.repeat(counts.n_delays), columns.ravel()).reshape(columns.shape) * counts.arrived[dates]


def _cells(counts: Counts, dates: Ints, series: Ints) -> Floats:
    """Give the counts (row, delay) of some pairs of date and series, with each backlog at its last delay."""
    cells = _read(counts.layers.observed, counts, dates, series)
    return cells + _read(counts.layers.backlogs, counts, dates, series) if counts.has_gaps else cells


def _usually_known(ratios: Floats, n_dates: int) -> Floats:
    """Give the share (feature, delay) of a final total that is usually known, from the median ratios.

    A triangle's last ratios rest on so few dates that an outlier sets its own median. No fall is believed there.
    """
    growth = np.cumprod(np.insert(ratios.clip(min=np.finfo(np.float32).eps), 0, 1, axis=1), axis=1)
    known = growth / growth[:, -1:]
    n_ratios = n_dates - 1 - np.arange(known.shape[1])
    return np.where(n_ratios < _FEWEST_FOR_MEDIAN, np.minimum(known, 1), known)


def _finals(counts: Counts, dates: Ints, cells: Floats, known: Floats) -> Floats:
    """Give the chain ladder's final totals (row, 1), from the shares (row, delay) that are usually known."""
    ages = np.minimum(counts.n_dates - 1 - dates, counts.max_delay)
    return cells.sum(axis=1, keepdims=True) / np.take_along_axis(known, ages[:, None], axis=1)


def _is_in_line(counts: Counts, dates: Ints, series: Ints, final: Floats, known: Floats, season: int) -> Bools:
    """Tell whether each final total (row, 1) is within a jump of that of the next date, or of a season earlier."""
    is_alike = np.zeros(dates.size, bool)
    for others in ((dates - season).clip(min=0), (dates + 1).clip(max=counts.n_dates - 1)) if dates.size else ():
        of_other = _finals(counts, others, _cells(counts, others, series), known)
        is_alike |= (others != dates) & ((final < JUMP * of_other) & (of_other < JUMP * final)).ravel()
    return is_alike


def _gross_openings(counts: Counts, sums: SeriesSums, season: int) -> Findings:
    """Find the dates whose first count is gross, compared with the earlier first counts of a steady series.

    Where first counts are a small share of a total, later growth hides the fall that corrects a typo in one.
    """
    sizes = sums.sizes[OPENING]
    gross = find_gross(len(sizes), sizes, np.zeros((len(sizes), counts.n_features)))
    gross = gross.where(gross.steps >= FEWEST_REFERENCES * season)
    own, positions = np.unique(gross.series, return_inverse=True)
    references = sizes[:, own]
    is_kept = np.zeros(gross.steps.size, bool)
    for step in np.unique(gross.steps):
        is_own = gross.steps == step
        is_kept[is_own] = is_steady(references[:, positions[is_own]], step, season)
        references[step, positions[is_own]] = references[step - season, positions[is_own]]  # so as to hide no later one
    steps, series, bounds = gross.where(is_kept)

    # From here on, a row is one of the dates that such a release reaches.
    dates = steps[:, None] + counts.n_dates - len(sizes) - np.arange(counts.n_delays)
    releases, delays = np.nonzero(dates >= 0)
    dates = dates[releases, delays]
    running = _cells(counts, dates, series[releases]).cumsum(axis=1)
    firsts = running[np.arange(dates.size), delays]
    is_gross = ((running != 0).argmax(axis=1) == delays) & (firsts > bounds[releases])
    return Findings(dates, series[releases], firsts).where(is_gross)


def _are_frequent(counts: Counts, dips: Findings) -> Bools:
    """Mark the series that have too many dips for those to be outliers."""
    return np.bincount(dips.series, minlength=counts.n_series) > _RARE_DATES + _RARE_SHARE * counts.n_dates


def _suspects(
    counts: Counts, sums: SeriesSums, dips: Findings, signs: Floats, faults: Faults, only_plain: bool
) -> tuple[Findings, Bools]:
    """Keep the dates whose dip may have been an outlier, and mark the series that often fall, faults aside."""
    is_eligible = (sums.totals * signs > 0)[dips.series]
    is_eligible &= 2 * dips.values > _LEAST_CHANGES * sums.smallest_changes[dips.series]
    dips = dips.where(is_eligible)
    if only_plain:
        return dips.where(~np.isin(dips.series, counts.layers.gaps.cells()[0])), np.zeros(counts.n_series, bool)
    is_in_fault = faults.touched_dates()[dips.series % counts.n_features, dips.steps]
    return dips.where(~_are_frequent(counts, dips)[dips.series]), _are_frequent(counts, dips.where(~is_in_fault))


def _with_totals(counts: Counts, dates: Ints, series: Ints, cells: Floats, wanted: Floats) -> tuple[Counts, Repairs]:
    """Change some dates' ``cells`` (row, delay) so that their running totals are the ``wanted`` ones.

    A gap shows no total of its own, so the correction passes over it to the next cell or backlog.
    """
    observed, gaps, backlogs = counts.layers
    marks = _read(gaps, counts, dates, series)
    shows_total = counts.arrived[dates] & ((marks == 0) | (marks == CATCH_UP) | (cells != 0))
    last_shown = np.maximum.accumulate(np.where(shows_total, np.arange(counts.n_delays), 0), axis=1)
    totals = np.take_along_axis(wanted * shows_total, last_shown, axis=1)
    repaired = np.diff(totals, prepend=0)
    has_outlier = np.any(shows_total & (wanted != cells.cumsum(axis=1)), axis=1, keepdims=True)
    has_changed = has_outlier & shows_total & (np.abs(repaired - cells) > 1e-6 * np.abs(cells))
    columns = _columns(counts, dates)

    def replaced(layer: Matrix, chosen: Bools) -> Matrix:
        rows = np.nonzero(chosen)[0]
        return layer.replaced(series[rows], columns[chosen], repaired[chosen]) if rows.size else layer

    layers = Layers(
        replaced(observed, has_changed & (marks == 0)), gaps, replaced(backlogs, has_changed & (marks != 0))
    )
    rows, delays = np.nonzero(has_changed)
    return replace(counts, layers=layers), Repairs(series[rows], dates[rows], delays, (repaired - cells)[has_changed])


def without_outliers(
    counts: Counts, sums: SeriesSums, signs: Floats, faults: Faults, season: int, only_plain: bool
) -> tuple[Counts, Repairs, Bools]:
    """Replace each outlier by the usual running total, list the repairs, and mark the series that fall too often.

    No total changes. The counts have been multiplied by their ``signs``.
    """
    openings = sums.dips.where(np.arange(0)) if only_plain else _gross_openings(counts, sums, season)
    dips = sums.dips.where(~sums.dips.is_among(openings))
    suspects, often_falls = _suspects(counts, sums, Findings.joined([dips, openings]), signs, faults, only_plain)
    often_falls &= np.bincount(sums.dips.series, minlength=counts.n_series) > 0  # a gross first count is no fall
    dates, series, _ = suspects
    if not dates.size:
        return counts, Repairs(series, dates, dates, np.zeros(0)), often_falls

    # From here on, a row is one date of one series.
    cells = _cells(counts, dates, series)
    running = cells.cumsum(axis=1)
    latest = running[:, -1:]
    least = _LEAST_CHANGES * sums.smallest_changes[series, None]
    mean_size = sums.volumes[series, None] / counts.n_dates

    known = _usually_known(faults.ratios, counts.n_dates)[series % counts.n_features]
    final = _finals(counts, dates, cells, known)
    usual = final * known

    if only_plain:
        is_high = running > np.maximum(FAR_OFF * np.maximum(np.maximum(latest, mean_size), usual), least)
    else:
        lowest_since = np.minimum.accumulate(running[:, ::-1], axis=1)[:, ::-1]
        has_fallen = running > np.maximum(DIP * lowest_since, latest)
        has_fallen |= suspects.is_among(openings)[:, None] & (running > FAR_OFF * usual)
        is_before_fall = np.logical_or.accumulate(has_fallen[:, ::-1], axis=1)[:, ::-1]
        is_off_course = is_before_fall & (running > np.maximum(FAR_OFF * usual, least))
        # A date is measured against its series' mean too, unless it is in line with its neighbours, as between waves.
        rows = np.flatnonzero(is_off_course.any(axis=1) & (final < mean_size).ravel())
        rows = rows[_is_in_line(counts, dates[rows], series[rows], final[rows], known[rows], season)]
        mean_size[rows] = final[rows]
        is_far_off = is_off_course & (running > FAR_OFF * mean_size * known)
        is_high = is_before_fall & np.logical_or.accumulate(is_far_off, axis=1)  # until it was corrected
    either_side = np.minimum(np.maximum.accumulate(running, axis=1), latest)
    is_low = (FAR_OFF * np.abs(running) < either_side) & (either_side > np.maximum(mean_size / FAR_OFF, least / 2))
    rows = np.flatnonzero(np.any(is_high | is_low, axis=1))
    wanted = np.where(is_high | is_low, usual, running)[rows]
    return *_with_totals(counts, dates[rows], series[rows], cells[rows], wanted), often_falls


@contextmanager
def passing_over_repairs(sizes: Array, repairs: Repairs, n_dates: int, season: int) -> Iterator[None]:
    """Let each repaired release have the size of its reference release for a while, unless either is empty.

    ``sizes`` is (step, series), for the latest steps, and is too large to copy. The reference release is the one a
    season earlier.
    """
    steps = repairs.dates + repairs.delays - (n_dates - len(sizes))
    series = repairs.series[steps >= season]
    steps = steps[steps >= season]
    reported = sizes[steps, series]
    standing = reported
    while True:  # a reference may itself have been repaired, so each round settles one more release of a run
        references = sizes[steps - season, series]
        wanted = np.where((reported > 0) & (references > 0), references, reported)
        if np.array_equal(wanted, standing):
            break
        sizes[steps, series] = standing = wanted
    try:
        yield
    finally:
        sizes[steps, series] = reported


def find_gross(n_dates: int, sizes: Array, mean_release: Floats) -> Findings:
    """Find the releases of a block that may hold a gross change, each with the bound beyond which a change is gross.

    ``sizes`` is (step, series). ``mean_release`` (step, feature) is the mean nonempty release up to each step.
    """
    n_steps, n_lanes = sizes.shape
    found = space_for(n_steps, n_lanes // WIDTH)
    gross_releases(sizes, along_lanes(mean_release), found)
    return Findings.of(found, n_dates - n_steps)
