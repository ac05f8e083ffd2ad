"""Dates that lie so far from the others that they are taken for mistakes."""

import numpy as np

from mtc_fast._types import Ints
from mtc_fast.errors import InputError
from mtc_fast.io.layouts.pairs import ROWS, DatePairs
from mtc_fast.timeline import as_dates


def check_outliers(pairs: DatePairs, days: Ints, role: str, known: Ints, check_early: bool) -> None:
    """Refuse a small number of rows that lie most of a year from all others and from the ``known`` days."""
    distinct = np.unique(np.concatenate([days[pairs.used], known]))
    gaps = np.diff(distinct)
    if gaps.size < 3 or gaps.max() < 300:
        return
    n_rows = pairs.tallies[ROWS]
    most_rows = max(2, min(20, n_rows.sum() / 1000))
    for gap in np.flatnonzero(gaps >= 300)[[0, -1]]:
        for early, outlying in ((False, days > distinct[gap]), (True, days <= distinct[gap])):
            others = gaps[gap + 1 :] if early else gaps[:gap]
            alone = others.size >= 2 and gaps[gap] >= 5 * np.quantile(others, 0.9)
            # A delivery may be all one outlying date, but never has to reach back to the known days.
            small = 0 < n_rows[outlying].sum() <= most_rows or (known.size > 0 and not early)
            if alone and small and (check_early or not early):
                pair, place = pairs.first_of(outlying)
                date, nearest = as_dates([days[pair], distinct[gap + early]])
                remedy = "--since" if early else "--as-of"
                raise InputError(
                    f"The {role} {date} in {place} is far from the others, which "
                    f"{'begin' if early else 'end'} on {nearest}. Fix its year or, if it is right, set the "
                    f"range of dates with {remedy}."
                )


def check_last_report(pairs: DatePairs) -> None:
    """Refuse a row or two that would move the present far past regular, busy releases."""
    days = np.unique(pairs.report[pairs.used & ~pairs.open_ended])
    if days.size < 2 or days[-1] - days[-2] < max(21, 4 * np.diff(days[:-1]).max(initial=0)):
        return
    n_rows = pairs.tallies[ROWS]
    outlying = pairs.report == days[-1]
    if n_rows[outlying].sum() <= min(2, n_rows[pairs.report == days[-2]].sum() / 8):
        raise InputError(
            f"The report date {as_dates(days[-1])} in {pairs.first_of(outlying)[1]} is far from "
            f"the others, which end on {as_dates(days[-2])}. Fix it or, if it is right, confirm it with --as-of."
        )
