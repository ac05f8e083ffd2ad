"""Dates in their usual written forms. Day and month are never guessed."""

import datetime
import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import polars as pl

from mtc_fast._types import Ints
from mtc_fast.io.options import option
from mtc_fast.io.values.codes import Coded

UNDATED = -(1 << 40)
_EPOCH = datetime.date(1970, 1, 1).toordinal()
_CLOCK = r"[0-9]{1,2}:[0-9]{2}(:[0-9]{2}([.,][0-9]+)?)?\s*([ap]m)?"
_TIME = rf"(?i)(T|,?\s+){_CLOCK}\s*(Z|UTC|GMT|[+-][0-9]{{2}}(:?[0-9]{{2}})?)?$"
_YEAR_LAST = re.compile(r"(\d{1,2})[-/.] ?(\d{1,2})[-/.] ?(\d{4})", re.ASCII)
_SIX_DIGITS = re.compile(r"(\d{4})(\d\d)", re.ASCII)
_MONTH_NAMES = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_NAME = rf"(?P<name>{'|'.join(_MONTH_NAMES)})[a-z]{{0,6}}\.?"
_FORMS = [
    re.compile(form, re.IGNORECASE | re.ASCII)
    for form in (
        r"(?P<year>\d{4})[-/.](?P<month>\d{1,2})[-/.](?P<day>\d{1,2})",
        r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)",
        r"(?P<year>\d{4})[-/M](?P<month>\d{1,2})",
        r"(?P<year>\d{4})[- ]?K?W(?P<week>\d\d?)(?:-?(?P<weekday>[1-7]))?",
        r"(?P<year>\d{4})[- ]?Q(?P<quarter>[1-4])",
        r"Q(?P<quarter>[1-4])[- ]?(?P<year>\d{4})",
        r"(?P<year>[12]\d{3})(?:\.0)?",
        rf"(?:(?P<day>\d{{1,2}})[-. ]*)?{_NAME}[- ]?(?P<year>\d{{4}})",
        rf"{_NAME} (?P<day>\d{{1,2}}),? (?P<year>\d{{4}})",
    )
]


def _epiweek(year: int, week: int) -> datetime.date:
    """The Sunday that begins an MMWR week. The first week is the one that holds 4 January."""
    fourth = datetime.date(year, 1, 4)
    if not 1 <= week <= 53:
        raise ValueError(week)
    return fourth + datetime.timedelta(7 * (week - 1) - fourth.isoweekday() % 7)


def _date(text: str, form: str | None) -> datetime.date:
    if form is not None and "%" in form:
        with suppress(ValueError, re.error):
            return datetime.datetime.strptime(text, form).date()
    if form in ("dmy", "mdy") and (match := _YEAR_LAST.fullmatch(text)):
        first, second, year = map(int, match.groups())
        return datetime.date(year, second, first) if form == "dmy" else datetime.date(year, first, second)
    if form in ("dmy", "mdy") and re.fullmatch(r"\d\d?[-/.]\d\d?[-/.]\d\d", text):
        return datetime.datetime.strptime(re.sub("[-.]", "/", text), f"%{form[0]}/%{form[1]}/%y").date()
    if form in ("epiweek", "yearmonth") and (match := _SIX_DIGITS.fullmatch(text)):
        year, part = map(int, match.groups())
        return _epiweek(year, part) if form == "epiweek" else datetime.date(year, part, 1)
    for pattern in _FORMS:
        if match := pattern.fullmatch(text):
            parts = {key: value for key, value in match.groupdict().items() if value}
            if "week" in parts:
                return datetime.date.fromisocalendar(
                    int(parts["year"]), int(parts["week"]), int(parts.get("weekday", 1))
                )
            month = int(parts.get("month", 3 * int(parts.get("quarter", 1)) - 2))
            month = _MONTH_NAMES.index(parts["name"].lower()) + 1 if "name" in parts else month
            return datetime.date(int(parts["year"]), month, int(parts.get("day", 1)))
    raise ValueError(text)


def _day(text: str, form: str | None) -> int:
    try:
        return _date(text, form).toordinal() - _EPOCH
    except (ValueError, OverflowError):
        return UNDATED


def _without_time(column: Coded) -> pl.Series:
    return column.texts.str.replace(_TIME, "")


def settle_format(columns: Sequence[Coded]) -> str | None:
    """The one reading of the ambiguous forms that all the dates allow. None if they use no such form."""
    texts = [_without_time(column) for column in columns]
    distinct = {text for column in texts for text in column.unique()}
    for pattern, forms, doubt in (
        (_YEAR_LAST, ("dmy", "mdy"), "Either its day or its month could come first."),
        (_SIX_DIGITS, ("yearmonth", "epiweek"), "It could be a month or an epidemiological week."),
    ):
        if doubtful := [text for text in distinct if pattern.fullmatch(text)]:
            failures = [sum(_day(text, form) == UNDATED for text in doubtful) for form in forms]
            if failures[0] != failures[1]:
                return forms[int(np.argmin(failures))]
            column, marked = next((c, m) for c, t in zip(columns, texts, strict=True) if (m := t.is_in(doubtful)).any())
            mend = f"{doubt} Give {option('date_format', forms[0])} or {forms[1]}."
            raise column.refusal(marked.to_numpy(), "one certain date", mend)
    return None


def days(column: Coded, form: str | None) -> tuple[Ints, Ints]:
    """Each row's code, and the day of each code, which is UNDATED for an empty cell."""
    texts = column.texts if form is not None and "%H" in form else _without_time(column)
    known = {text: _day(text, form) for text in texts.unique()}
    parsed = texts.replace_strict(known, return_dtype=pl.Int64).to_numpy()
    if (wrong := (parsed == UNDATED) & ~column.missing()).any():
        mend = (
            f"Write dates as 2024-03-31, or give their form with {option('date_format')}, such as dmy, mdy or "
            "%y/%m/%d. Remove a row of totals, and name a column of delays with --delay."
        )
        raise column.refusal(wrong, "a date", mend)
    if len(known) + 1 >= len(texts):
        return column.codes, parsed
    distinct, positions = np.unique(parsed, return_inverse=True)  # many timestamps share a day
    return positions.astype(np.int32)[column.codes], distinct


def day_in_name(name: str) -> int | None:
    """The date in a file's name, if it holds exactly one, written year first."""
    found = re.findall(r"(?<!\d)(\d{4})([-_.]?)(\d\d)\2(\d\d)(?!\d)", name)
    parsed = {_day(f"{year}-{month}-{day}", None) for year, _, month, day in found} - {UNDATED}
    return parsed.pop() if len(parsed) == 1 else None
