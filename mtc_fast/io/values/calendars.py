"""The parsing of one written date as a day, which is counted from 1970-01-01."""

import datetime
import re
from contextlib import suppress
from functools import lru_cache

UNDATED = -(1 << 40)
#: Period n of a numbered triangle is shown as this year + n, which also suits years of two digits.
PERIOD_ZERO = 2000
_EPOCH = datetime.date(1970, 1, 1).toordinal()
_SPREADSHEET_EPOCH = datetime.date(1899, 12, 30)
MONTH_NAMES = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_NAME = rf"(?P<name>{'|'.join(MONTH_NAMES)})[a-z]{{0,6}}\.?"
_YEAR = r"(?P<year>\d{4})"
_ANY_YEAR = r"'?(?P<year>\d{4}|\d\d)"


def _pattern(form: str) -> re.Pattern[str]:
    return re.compile(form, re.IGNORECASE | re.ASCII)


YEAR_LAST = _pattern(r"(\d{1,2})[-/.] ?(\d{1,2})[-/.] ?(\d{4})")
SIX_DIGITS = _pattern(r"(\d{4})(\d\d)(?:\.0)?")
NUMBERED = _pattern(r"(\d{1,3})(?:\.0)?")
#: A spreadsheet's serial days from 1982 to 2091.
#: Lower numbers are more likely the days of R, Stata or SAS, which have other epochs.
SERIAL = _pattern(r"([3-6]\d{4})(?:[.,]\d+)?")
TWO_YEARS = _pattern(r"(?:[AFPU]Y ?)?(\d{4}) ?(?:[-/_]|\u2013) ?(\d\d|\d{4})")
_WORDS = re.compile(
    r"((?:(?:dmy|mdy|yearmonth|epiweek|period|short-year|fiscal(?:-[a-z]{3})?)(?:\+|$))*)(.*)", re.DOTALL
)
MONTH_AND_SHORT_YEAR = _pattern(rf"{_NAME}[- /]?'?(?P<year>\d\d)")
_FORMS = [
    *map(
        _pattern,
        (
            rf"{_YEAR}[-/.](?P<month>\d{{1,2}})[-/.](?P<day>\d{{1,2}})",
            rf"{_YEAR}(?P<month>\d\d)(?P<day>\d\d)(?:\.0)?",
            rf"{_YEAR} ?[-/M_](?P<month>\d{{1,2}})",
            rf"{_YEAR}\.(?P<month>\d\d)",
            rf"(?P<month>\d{{1,2}})[-/.]{_YEAR}",
            rf"{_YEAR}[-_ ]?[KE]?W(?P<week>\d\d?)(?:-?(?P<weekday>[1-7]))?",
            rf"[KE]?W ?(?P<week>\d\d?)[-/ ]{_YEAR}",
            rf"{_YEAR}[-/ ]?(?:Q(?P<quarter>[1-4])|[HS](?P<half>[12]))",
            rf"(?:Q(?P<quarter>[1-4])|[HS](?P<half>[12]))[-/ ]?{_ANY_YEAR}",
            rf"(?:(?P<quarter>[1-4])Q|(?P<half>[12])H)[-/ ]?{_ANY_YEAR}",
            r"(?:[ACFPU]Y ?)?(?P<year>[12]\d{3})(?:\.0)?",
            r"[ACFPU]Y ?(?P<year>\d\d)",
            rf"(?:(?P<day>\d{{1,2}})[-./ ]*)?{_NAME}[-/ ]?{_YEAR}",
            rf"(?P<day>\d{{1,2}})[-./ ]*{_NAME}[-/ ]?(?P<year>\d\d)",
            rf"{_NAME} (?P<day>\d{{1,2}}),? {_YEAR}",
            rf"{_YEAR}[-/ ]?{_NAME}(?:[-/ ](?P<day>\d{{1,2}}))?",
        ),
    ),
    MONTH_AND_SHORT_YEAR,
]
_PERIOD_OF_PART = {"week": "week", "month": "month", "name": "month", "quarter": "quarter", "half": "half-year"}


def _epiweek(year: int, week: int) -> datetime.date:
    """Return the Sunday that begins an MMWR week. A week belongs to the year that holds its Wednesday."""
    fourth = datetime.date(year, 1, 4)
    sunday = fourth + datetime.timedelta(7 * (week - 1) - fourth.isoweekday() % 7)
    if (sunday + datetime.timedelta(3)).year != year:
        raise ValueError(week)
    return sunday


def _from_parts(parts: dict[str, str], epiweeks: bool) -> datetime.date:
    year = int(parts["year"]) if len(parts["year"]) == 4 else datetime.datetime.strptime(parts["year"], "%y").year
    if "week" in parts:
        week = int(parts["week"])
        weekday = int(parts.get("weekday", 1))
        if epiweeks:
            return _epiweek(year, week) + datetime.timedelta(weekday - 1)
        return datetime.date.fromisocalendar(year, week, weekday)
    if "name" in parts:
        month = MONTH_NAMES.index(parts["name"].lower()) + 1
    else:
        month = int(parts.get("month", 3 * int(parts.get("quarter", 1)) + 6 * int(parts.get("half", 1)) - 8))
    return datetime.date(year, month, int(parts.get("day", 1)))


def forms_in(date_format: str | None) -> list[str]:
    """Split a date format, such as epiweek+mdy, into its words and perhaps a final pattern.

    Each word settles one ambiguous form of date.
    """
    words, pattern = _WORDS.findall(date_format or "")[0]
    return [form for form in (*words.split("+"), pattern) if form]


def fiscal_month(forms: list[str]) -> int | None:
    """Return the month in which a fiscal year begins, such as 7 for fiscal-jul, or None if no form is fiscal."""
    for form in forms:
        if form.startswith("fiscal"):
            return MONTH_NAMES.index(form.partition("-")[2] or "jan") + 1
    return None


def _date(text: str, forms: list[str]) -> datetime.date:
    if forms and "%" in forms[-1]:
        with suppress(ValueError, re.error):
            return datetime.datetime.strptime(text, forms[-1]).date()
    form = next((each for each in forms if each in ("dmy", "mdy")), None)
    month = fiscal_month(forms)
    if month and (match := TWO_YEARS.fullmatch(text)) and str(int(match[1]) + 1).endswith(match[2]):
        return datetime.date(int(match[1]), month, 1)
    if form and (match := YEAR_LAST.fullmatch(text)):
        first, second, year = map(int, match.groups())
        return datetime.date(year, second, first) if form == "dmy" else datetime.date(year, first, second)
    if form and re.fullmatch(r"\d\d?[-/.]\d\d?[-/.]\d\d", text):
        return datetime.datetime.strptime(re.sub("[-.]", "/", text), f"%{form[0]}/%{form[1]}/%y").date()
    if "epiweek" in forms and (match := SIX_DIGITS.fullmatch(re.sub(r"(?<=^\d{4})[-/_](?=\d\d$)", "", text))):
        return _epiweek(*map(int, match.groups()))
    if "yearmonth" in forms and (match := SIX_DIGITS.fullmatch(text)):
        return datetime.date(int(match[1]), int(match[2]), 1)
    if "period" in forms and (match := NUMBERED.fullmatch(text)):
        return datetime.date(PERIOD_ZERO + int(match[1]), 1, 1)
    if "short-year" in forms and (match := NUMBERED.fullmatch(text)):
        return datetime.datetime.strptime(match[1].zfill(2), "%y").date()
    if match := SERIAL.fullmatch(text):
        return _SPREADSHEET_EPOCH + datetime.timedelta(int(match[1]))
    for pattern in _FORMS:
        if match := pattern.fullmatch(text):
            return _from_parts({key: value for key, value in match.groupdict().items() if value}, "epiweek" in forms)
    raise ValueError(text)


@lru_cache(maxsize=1 << 14)  # every batch of a source has much the same dates
def day_of(text: str, form: str | None) -> int:
    """Parse a date in the given format or in an unambiguous one, and return its day, or else UNDATED."""
    try:
        return _date(text, forms_in(form)).toordinal() - _EPOCH
    except (ValueError, OverflowError):
        return UNDATED


def period_written(text: str, form: str | None) -> str | None:
    """Return the period that a date's form names, as 2024-03 names a month, or None if it names a day."""
    forms = forms_in(form)
    if forms and "%" in forms[-1]:
        return None if re.search("%[dejUVW]", forms[-1]) else "month" if re.search("%[mbB]", forms[-1]) else "year"
    if NUMBERED.fullmatch(text) or (fiscal_month(forms) and TWO_YEARS.fullmatch(text)):
        return "year"
    if SIX_DIGITS.fullmatch(text):
        return "week" if "epiweek" in forms else "month"
    match = next(filter(None, (pattern.fullmatch(text) for pattern in _FORMS)), None)
    parts = {name for name, value in match.groupdict().items() if value} if match else {"day"}
    if parts & {"day", "weekday"}:
        return None
    return next((period for part, period in _PERIOD_OF_PART.items() if part in parts), "year")
