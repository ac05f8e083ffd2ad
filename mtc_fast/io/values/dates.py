"""Columns of dates. Day and month are never guessed."""

import re
from collections.abc import Sequence

import numpy as np
import polars as pl

from mtc_fast._types import Bools, Ints
from mtc_fast.errors import InputError, UnsettledError
from mtc_fast.io.options import option
from mtc_fast.io.values import calendars
from mtc_fast.io.values.calendars import UNDATED, day_of
from mtc_fast.io.values.codes import Coded

_CLOCK = r"[0-9]{1,2}:[0-9]{2}(:[0-9]{2}([.,][0-9]+)?)?\s*([ap]m)?"
_TIME = rf"(?i)(T|,?\s+){_CLOCK}\s*(Z|UTC|GMT|[+-][0-9]{{2}}(:?[0-9]{{2}})?)?$"
#: In place of a date, these mark a spreadsheet's own sum of the other rows.
_TOTAL_ROW = r"(?i)^(grand |sub-?)?(totals?|sum|all)( result)?:?$"
_AMBIGUOUS = (
    (calendars.YEAR_LAST, ("dmy", "mdy"), "Either its day or its month could come first."),
    (calendars.SIX_DIGITS, ("yearmonth", "epiweek"), "It could be a month or an epidemiological week."),
)
# The longest step is a year, and dates that stand further apart than that are no timeline.
_LONGEST_STEP = 366
# Numbers that end at 99 after so long a gap are years on both sides of 2000.
_CENTURY_GAP = 30


def is_date(text: str) -> bool:
    """In any form that needs no pattern. A bare number counts only if it could be a year or more."""
    return any(day_of(re.sub(_TIME, "", text.strip()), form) != UNDATED for form in ("dmy", "mdy", "epiweek"))


def _without_time(column: Coded) -> pl.Series:
    return column.plain().str.replace(_TIME, "")


def _refusal(columns: Sequence[Coded], doubtful: list[str], mend: str) -> InputError:
    column, marked = next((c, m) for c in columns if (m := _without_time(c).is_in(doubtful)).any())
    return column.refusal(marked.to_numpy(), "one certain date", mend, UnsettledError)


def _check_short_years(columns: Sequence[Coded], texts: set[str]) -> None:
    """Jan-24 is a month. Beside Jan-25 and Jan-26 and Feb-01, it is a day that has lost its year."""
    short = [text for text in texts if calendars.MONTH_AND_SHORT_YEAR.fullmatch(text)]
    months, years = {text[:3].lower() for text in short}, {text[-2:] for text in short}
    gaps = np.diff(sorted(day_of(text, None) for text in short))
    if len(months) > 1 and len(years) > 1 and np.median(gaps) >= _LONGEST_STEP - 35:
        raise _refusal(
            columns, short, f"Add each date's year or, if these are months, give {option('date_format', '%b-%y')}."
        )


def settle_format(columns: Sequence[Coded]) -> str | None:
    """The one reading of the ambiguous forms that all the dates allow. None if they use no such form."""
    texts = {text for column in columns for text in _without_time(column).filter(~_undated(column)).unique()}
    if texts and all(map(calendars.NUMBERED.fullmatch, texts)):
        numbers = np.unique(list(map(float, texts)))
        return "short-year" if numbers[-1] == 99 and np.diff(numbers).max(initial=0) > _CENTURY_GAP else "period"
    if any(re.search("epi.?week|mmwr", column.name, re.IGNORECASE) for column in columns):
        return "epiweek"
    _check_short_years(columns, texts)
    for pattern, forms, doubt in _AMBIGUOUS:
        if doubtful := [text for text in texts if pattern.fullmatch(text)]:
            failures = [sum(day_of(text, form) == UNDATED for text in doubtful) for form in forms]
            if failures[0] != failures[1]:
                return forms[int(np.argmin(failures))]
            either = " or ".join(option("date_format", form) for form in forms)
            raise _refusal(columns, doubtful, f"{doubt} Give {either}.")
    return None


def _undated(column: Coded) -> Bools:
    return column.missing() | column.texts.str.contains(_TOTAL_ROW).to_numpy()


def _mend(text: str, form: str | None) -> str:
    if week := re.fullmatch(r"(\d{4})[-_ ]?[KE]?W53" if form != "epiweek" else r"(\d{4})\D*53", text):
        return f"{week[1]} has only 52 weeks by this calendar. Mend the row, or give the weeks as dates."
    return (
        f"Write dates as 2024-03-31, or give their form with {option('date_format')}, such as dmy, mdy or "
        "%y/%m/%d. Name a column of delays with --delay."
    )


def days(column: Coded, form: str | None, notes: list[str]) -> tuple[Ints, Ints]:
    """Each row's code, and the day of each code, which is UNDATED for an empty cell or a row of totals."""
    texts = column.texts if form is not None and "%H" in form else _without_time(column)
    known = {text: day_of(text, form) for text in texts.unique()}
    parsed = texts.replace_strict(known, return_dtype=pl.Int64).to_numpy()
    if (wrong := (parsed == UNDATED) & ~_undated(column)).any():
        raise column.refusal(wrong, "a date", _mend(texts[int(column.codes[wrong[column.codes].argmax()])], form))
    if form == "period":
        notes.append(f"The periods are numbered, so period n is shown as the year {calendars.PERIOD_ZERO} + n.")
    elif any(map(calendars.SERIAL.fullmatch, known)):
        notes.append("Numbers such as 45297 were read as a spreadsheet's dates: that one is 2024-01-06.")
    if len(known) + 1 >= len(texts):
        return column.codes, parsed
    distinct, positions = np.unique(parsed, return_inverse=True)  # many timestamps share a day
    return positions.astype(np.int32)[column.codes], distinct


def day_in_name(name: str) -> int | None:
    """The date in a file's name, if it holds exactly one, written year first."""
    found = re.findall(r"(?<!\d)(\d{4})([-_.]?)(\d\d)\2(\d\d)(?!\d)", name)
    parsed = {day_of(f"{year}-{month}-{day}", None) for year, _, month, day in found} - {UNDATED}
    return parsed.pop() if len(parsed) == 1 else None
