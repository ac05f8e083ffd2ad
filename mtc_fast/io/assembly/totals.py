"""The differencing of running totals into increments."""

from dataclasses import replace

import numpy as np

from mtc_fast._types import Bools, Ints
from mtc_fast.counts.counts import Counts
from mtc_fast.development.ratios import NO_CHANCE_COUNT
from mtc_fast.errors import InputError
from mtc_fast.io.layouts.rows import Rows, marked
from mtc_fast.io.notes import amount
from mtc_fast.io.values.unknowns import is_dash
from mtc_fast.reports.totals import DAY_RANGE, Totals


def same_total(rows: Rows) -> Bools:
    """Tell for each row but the first whether it has the series and reference day of the row before."""
    return (np.diff(rows.series) == 0) & (np.diff(rows.days) == 0)


def _check_parts(sums: Rows, n_parts: Ints) -> None:
    """Refuse to sum running totals over strata if a report has fewer rows than the one before.

    An absent stratum keeps its last value, which a sum of the rows that are present would lose.
    """
    fewer = same_total(sums) & (np.diff(n_parts) < 0)
    if fewer.any():
        raise InputError(
            f"Running totals cannot be summed, since {sums.describe(int(fewer.argmax()) + 1)} has fewer rows than the "
            "report before. Name that column with --feature or --location, and sum the result with --by."
        )


def with_dashes_settled(rows: Rows, before: Totals) -> Rows:
    """Read each dash as zero until its date has shown a nonzero total, and as unknown from then on.

    Where a series' valuation has such unknown totals and no number, all its dashes are unknown.
    """
    if rows.values.dtype.kind != "f" or not is_dash(rows.values).any():
        return rows
    part = rows.strata[:, 0] if rows.strata is not None and rows.strata.size else np.zeros(rows.values.size)
    total = np.unique(np.column_stack([rows.series, rows.days, part.astype(np.int64)]), axis=0, return_inverse=True)[1]
    reports = rows.legend.report[rows.pair]
    shown = rows.known_values != 0
    first_shown = np.full(rows.values.size, np.inf)
    np.minimum.at(first_shown, total.ravel()[shown], reports[shown])
    was_shown = (first_shown[total.ravel()] < reports) | (np.nan_to_num(before.at(rows.series, rows.days)) != 0)
    dashes = is_dash(rows.values)
    valuation = np.unique(np.column_stack([rows.series, reports]), axis=0, return_inverse=True)[1].ravel()
    is_missed = (np.bincount(valuation, dashes & was_shown) > 0) & (np.bincount(valuation, shown) == 0)
    return replace(rows, values=np.where(dashes & (was_shown | is_missed[valuation]), np.nan, rows.values))


def in_order(rows: Rows, summed: bool) -> Rows:
    """Sort running totals by series, reference day and report day, and leave one row for each cell.

    Rows that share a cell add up if ``summed``, and must otherwise agree.
    """
    keys = rows.cell_keys()
    order = np.argsort(keys, kind="stable")
    rows = rows.take(order)
    new = np.diff(keys[order], prepend=-1) != 0
    values = rows.values.astype(np.float64)
    if summed and new.size:
        firsts = np.flatnonzero(new)
        sums = replace(rows.take(new), values=np.add.reduceat(values, firsts))
        _check_parts(sums, np.diff(firsts, append=new.size))
        return sums
    clash = ~new[1:] & (values[1:] != values[:-1]) & ~(np.isnan(values[1:]) & np.isnan(values[:-1]))
    if clash.any():
        row = int(clash.argmax())
        raise InputError(
            f"There are two running totals for {rows.describe(row)}: {amount(values[row])} in {rows.place(row)}, "
            f"and {amount(values[row + 1])} in {rows.place(row + 1)}. Remove one, or name the column that tells "
            "them apart with --feature or --location. If they are increments, give --no-cumulative instead."
        )
    return replace(rows, values=values).take(new)


def since_first_value(rows: Rows, before: Totals) -> Rows:
    """Drop the empty releases before a new series brings its history, as a column does that was added later.

    If those hold zeros, the history must be too large for chance.
    """
    is_held = rows.known_values != 0
    if is_held.all():
        return rows
    reports = rows.legend.report[rows.pair]
    firsts = np.full(rows.n_series, np.iinfo(np.int64).max)
    np.minimum.at(firsts, rows.series[is_held], reports[is_held])
    is_earlier = reports < firsts[rows.series]
    has_zeros = marked(rows.series[is_earlier & (rows.values == 0)], rows.n_series)
    in_first = rows.take(is_held & (reports == firsts[rows.series]))
    is_telling = ~has_zeros[in_first.series] | (np.abs(in_first.values) >= NO_CHANCE_COUNT)
    brings_history = np.bincount(in_first.series[is_telling], minlength=rows.n_series) > 2
    brings_history[before.series] = False
    return rows.take(~(is_earlier & brings_history[rows.series]))


def increments(rows: Rows, before: Totals) -> tuple[Rows, Bools, Totals]:
    """Difference running totals that are `in_order`.

    Return the increments, a mask of the rows that first show their date, and the latest totals. The change that follows
    an unknown total covers both reports, and is marked as merged.
    """
    days = rows.days
    values = rows.values
    starts = np.ones(values.size, bool)
    starts[1:] = ~same_total(rows)
    known = np.flatnonzero(~np.isnan(values))
    groups = np.cumsum(starts)[known]
    opens = known[np.diff(groups, prepend=-1) != 0]
    earlier = np.zeros(values.size)
    earlier[known[1:]] = values[known[:-1]]
    earlier[opens] = before.at(rows.series[opens], days[opens])
    first_seen = np.isnan(earlier)
    merged = ~starts & np.roll(np.isnan(values), 1) & ~np.isnan(values)
    ends = np.flatnonzero(np.append(starts[1:], True)[: values.size])
    last_values = before.at(rows.series[ends], days[ends])
    is_last_known = np.diff(groups, append=-1) != 0
    last_values[groups[is_last_known] - 1] = values[known[is_last_known]]
    listed = rows.legend.report[rows.pair[ends]].astype(np.int32)
    latest = before.overlaid(Totals(rows.series[ends].astype(np.int64), days[ends], last_values, listed))
    return replace(rows, values=values - np.nan_to_num(earlier), merged=merged), first_seen, latest


def no_longer_listed(rows: Rows, latest: Totals) -> Totals:
    """Find the totals that a later release of their feature leaves out, though it reaches back to their date.

    ``rows`` are `in_order`, and ``latest`` is from `increments`.
    """
    reports, release = np.unique(rows.legend.report, return_inverse=True)
    n_features = len(rows.legend.features)
    release = release[rows.pair]
    reach = np.full((n_features, reports.size + 1), np.iinfo(np.int64).max)
    closes = np.flatnonzero(np.append(~same_total(rows), True)[: release.size])
    days = rows.days
    np.minimum.at(reach.ravel(), rows.series % n_features * (reports.size + 1) + release, days)
    listed = Totals(rows.series[closes], days[closes], (release[closes] + 1).astype(float)).at(
        latest.series, latest.days
    )
    onward = np.minimum.accumulate(reach[:, ::-1], axis=1)[:, ::-1]
    reached = onward[latest.series % n_features, np.nan_to_num(listed).astype(np.int64)]
    return latest.take((reached <= latest.days) & (np.abs(latest.values) > 0))


def after_blanks(rows: Rows, dates: Ints, stored: Counts) -> Rows:
    """Mark as merged the first known total of each date that has an unknown cell in the stored counts.

    ``dates`` gives the date of each date pair, in steps.
    """
    series, columns = stored.unknown_cells
    if not series.size or rows.merged is None:
        return rows
    keys = rows.series * np.int64(DAY_RANGE) + dates[rows.pair]
    known = np.flatnonzero(~np.isnan(rows.values))
    firsts = known[np.unique(keys[known], return_index=True)[1]]
    merged = rows.merged.copy()
    merged[firsts] |= np.isin(keys[firsts], series * np.int64(DAY_RANGE) + stored.columns[0, columns])
    return replace(rows, merged=merged)


def backfilled(
    rows: Rows, first_seen: Bools, steps: Ints, delays: Ints, max_delay: int, opening: int | None, least_delay: int
) -> Bools:
    """Mark the rows whose total built up before their series joined the archive.

    Elsewhere an absent total is a zero. A series joins with the archive's first snapshot, in the step ``opening``, or
    later with one that reaches back past ``max_delay`` and holds several dates, or that has large totals for several
    dates, or for the newest and one more. ``steps`` and ``delays`` are by date pair.
    """
    step = steps[rows.pair]
    delay = delays[rows.pair]
    joins = np.full(rows.n_series, np.iinfo(np.int64).max)
    np.minimum.at(joins, rows.series, step)
    joining = (first_seen | np.isnan(rows.values)) & (step == joins[rows.series])
    reaches = np.bincount(rows.series[joining & (delay > max_delay)], minlength=rows.n_series) > 0
    several = np.bincount(rows.series[joining], minlength=rows.n_series) > 2
    large = np.flatnonzero(joining)
    large = large[np.abs(rows.values[large]) >= NO_CHANCE_COUNT]
    is_timely = marked(rows.series[large[delay[large] == least_delay]], rows.n_series)
    n_older = np.bincount(rows.series[large[delay[large] > least_delay]], minlength=rows.n_series)
    with_history = (reaches & several) | (is_timely & (n_older > 0)) | (n_older > 2) | (joins == opening)
    return joining & with_history[rows.series] & (delay > least_delay)
