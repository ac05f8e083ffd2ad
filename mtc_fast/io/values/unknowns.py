"""Placeholders that people and databases write for an unknown value."""

import numpy as np

from mtc_fast._types import Array, Bools, Ints

#: In a column of dates or numbers, these mean that there is no value. As labels they are ordinary.
WORDS = ["", "na", "n/a", "#n/a", "nan", "nat", "null", "none", "<na>", "\\n", ".", "..", "?", "unk", "unknown"]
WORDS += ["missing", "not known", "not available", "not recorded", "not stated", "unbekannt"]
#: These are no dates at all, such as 0000-00-00, 99999999, a dash, or a spreadsheet's day 0.
NO_DATE = r"^([-–—/. 09]{4,}|[-–—]+|0|1900-01-00|0?[01][/.]0?0[/.]1900|0?0[/.]0?1[/.]1900)$"
# The limits and epochs of common calendars. Such a date is real if it lies within _FAR days of the others.
_YEARS = (1, 1000, 1753, 1800, 1899, 1900, 1901, 1904, 1960, 1970, 2099, 2199, 2999, 3000, 4712, 9998, 9999)
_DAYS = np.array([f"{year:04}-{day}" for year in _YEARS for day in ("01-01", "09-09", "12-30", "12-31")], "M8[D]")
_FAR = 3 * 366
_NINES = np.array([999, 999.9, 999.99, 9999, 9999.9, 9999.99, 99_999, 999_999, 9_999_999, 99_999_999, 999_999_999])
_NUMBERS = np.concatenate([-_NINES, _NINES[_NINES > 1000], [-(2**15), -(2**31)]])
# A positive number is a placeholder only if it is _TOWERING times any other value of its series.
# A negative one always is if it fills _OFTEN rows, and as many as all other values within the share _NEAR of it.
_TOWERING = 10
_OFTEN = 3
_NEAR = 0.1
_COMMON = 0.02
_SHORT_CODES = [-1, -7, -8, -9, -66, -77, -88, -97, -98, -99, -666, -777, -888, -997, -998]

#: Accountants write a dash for zero, and others for a total that is not known. Which it is shows only once the rows
#: are in order, so until then it is held as negative zero.
DASH = -0.0


def is_dash(values: Array) -> Bools:
    """Mark the values that were written as a dash, which are held as negative zero."""
    return (values == 0) & np.signbit(values)


def without_dashes(values: Array) -> Array:
    """Replace each negative zero by a plain one, so that it is not taken for a dash."""
    return values + 0.0


def stand_in_days(days: Ints) -> Ints:
    """Return the days that are placeholders for an unknown date, such as a 1900-01-01 far from all others."""
    days = np.unique(days)
    suspect = np.isin(days, _DAYS.astype(np.int64))
    distances = np.abs(days[suspect, None] - days[~suspect]).min(axis=1, initial=np.iinfo(np.int64).max)
    return days[suspect][distances > _FAR] if not suspect.all() else days[:0]


def stand_in_counts(values: Array, location: Ints, feature: Ints, cumulative: bool) -> Bools | None:
    """Mark the rows that hold a placeholder such as -9999, which is implausible for their series.

    Return None if there is no such row.
    """
    large = np.flatnonzero((values <= -_NINES[0]) | (values >= _NINES[3]))
    suspects = large[np.isin(values[large], _NUMBERS)]
    if not suspects.size:
        return None
    others = np.nan_to_num(values.astype(np.float64))
    series = location * (int(feature.max()) + 1) + feature
    others[suspects] = 0
    series = np.unique(series, return_inverse=True)[1]
    most = np.zeros(series.max() + 1)
    np.maximum.at(most, series, others)
    least = np.zeros(series.max() + 1)
    np.minimum.at(least, series, others)
    own = values[suspects].astype(np.float64)
    most = most[series[suspects]]
    least = least[series[suspects]]
    # A correction takes back what came, and a running total is negative only among others that are.
    is_real = np.where(own > 0, own < _TOWERING * most, ((-own <= most) & (not cumulative)) | (3 * least <= own))
    for value, n_rows in zip(*np.unique(own, return_counts=True), strict=True):
        if value < 0 and n_rows >= max(_OFTEN, np.count_nonzero(np.abs(others / value - 1) < _NEAR)):
            is_real[own == value] = False
    marked = np.zeros(values.size, bool)
    marked[suspects[~is_real]] = True
    return None if is_real.all() else marked


def short_codes(values: Array, cumulative: bool) -> Array:
    """Find codes for unknown, such as -1 or -99, that fill more rows than all other negative values together.

    A single digit may be an ordinary correction, so it counts only among running totals, and only if it is common.
    """
    negative, n_rows = np.unique(values[values < (0 if cumulative else -10)], return_counts=True)
    is_code = (
        np.isin(negative, _SHORT_CODES) & (n_rows >= _OFTEN) & ((negative < -10) | (n_rows >= _COMMON * values.size))
    )
    return negative[is_code & (n_rows > n_rows[~is_code].sum())]
