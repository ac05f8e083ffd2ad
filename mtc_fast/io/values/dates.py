"""The parsing of columns of dates. The order of day and month is never guessed."""

import re
from collections.abc import Iterable, Sequence
from operator import ne

import numpy as np
import polars as pl

from mtc_fast._types import Bools, Ints
from mtc_fast.errors import InputError, UnsettledError
from mtc_fast.io.notes import add_notes
from mtc_fast.io.values import calendars
from mtc_fast.io.values.calendars import UNDATED, day_of, forms_in
from mtc_fast.io.values.codes import Coded, pair_codes
from mtc_fast.io.values.unknowns import NO_DATE
from mtc_fast.reports.options import option

_CLOCK = r"[0-9]{1,2}:[0-9]{2}(:[0-9]{2}([.,][0-9]+)?)?\s*([ap]m)?"
_TIME = rf"(?i)(T|,?\s+){_CLOCK}\s*(Z|UTC|GMT|[+-][0-9]{{2}}(:?[0-9]{{2}})?)?$"
#: In place of a date, these mark a spreadsheet's own sum of the other rows.
_TOTAL_ROW = r"(?i)^(grand |sub-?)?(totals?|sum|all)( result)?:?$"
_AMBIGUOUS = (
    (calendars.YEAR_LAST, ("dmy", "mdy"), "Either its day or its month could come first."),
    (calendars.SIX_DIGITS, ("yearmonth", "epiweek"), "It could be a month or an epidemiological week."),
)
_EPIWEEK = re.compile("epi.?week|mmwr", re.IGNORECASE)
# The letter that joins a part of a date to its year, as in 2024-Q1, and the column names that call for it.
# Months and days need no letter.
_PART_NAMES = {"Q": "quart|qtr|trimest|(^|_)q$", "W": "week|woche|sema[in]|(^|_)(wk|kw)$", "H": "half|semest"}
# The longest step is a year, and dates that stand further apart than that are no timeline.
_LONGEST_STEP = 366
# Numbers that reach 99 and have a gap longer than this are two-digit years on both sides of 2000.
_CENTURY_GAP = 30


def is_date(text: str) -> bool:
    """Tell whether a text is a date in any form that needs no pattern.

    A bare number counts only if it could be a year or a fuller date.
    """
    return any(day_of(re.sub(_TIME, "", text.strip()), form) != UNDATED for form in ("dmy+fiscal", "mdy+epiweek"))


def _without_time(column: Coded) -> pl.Series:
    return column.plain().str.replace(_TIME, "")


def _refusal(columns: Sequence[Coded], doubtful: list[str], remedy: str) -> InputError:
    column = next(each for each in columns if _without_time(each).is_in(doubtful).any())
    marked = _without_time(column).is_in(doubtful)
    return column.refusal(marked.to_numpy(), "one certain date", remedy, UnsettledError)


def _check_short_years(columns: Sequence[Coded], texts: set[str]) -> None:
    """Refuse texts such as Jan-24 if they seem to be days without a year, and not months.

    Jan-24 alone is a month. Beside Jan-25, Jan-26 and Feb-01, it is a day.
    """
    short = [text for text in texts if calendars.MONTH_AND_SHORT_YEAR.fullmatch(text)]
    months = {text[:3].lower() for text in short}
    years = {text[-2:] for text in short}
    gaps = np.diff(sorted(day_of(text, None) for text in short))
    if len(months) > 1 and len(years) > 1 and np.median(gaps) >= _LONGEST_STEP - 35:
        raise _refusal(
            columns, short, f"Add each date's year or, if these are months, give {option('date_format', '%b-%y')}."
        )


def joined_formats(formats: Iterable[str | None]) -> str | None:
    """Join date formats into one that holds them all, with any pattern last. Rival readings of a form are refused."""
    forms = {form for each in formats for form in forms_in(each)}
    for _, (one, other), _ in _AMBIGUOUS:
        if {one, other} <= forms:
            raise InputError(f"Some files write their dates as {one!r} and others as {other!r}. Write all one way.")
    return "+".join(sorted(forms, key=lambda form: ("%" in form, form))) or None


def _are_fiscal_years(texts: set[str]) -> bool:
    """Tell whether the texts are fiscal years, such as 2002-03 to 2011-12, which as months would be 13 apart."""
    shaped = [text for text in texts if calendars.TWO_YEARS.fullmatch(text)]
    as_years, as_months = ([day_of(text, form) for text in shaped] for form in ("fiscal", None))
    return all(map(ne, as_years, as_months)) and (len(shaped) > 1 or UNDATED in as_months)


def settle_format(columns: Sequence[Coded], given: str | None) -> str | None:
    """Extend the ``given`` date format by the one reading that the dates allow of each ambiguous form.

    If both readings fit equally well, raise `UnsettledError`, since other rows may yet decide.
    """
    texts = {text for column in columns for text in _without_time(column).filter(~_undated(column)).unique()}
    forms: list[str | None] = [given]
    if given:
        texts = {text for text in texts if day_of(text, given) == UNDATED}
    elif texts and all(map(calendars.NUMBERED.fullmatch, texts)):
        numbers = np.unique(list(map(float, texts)))
        return "short-year" if numbers[-1] == 99 and np.diff(numbers).max(initial=0) > _CENTURY_GAP else "period"
    if texts and "yearmonth" not in forms_in(given) and any(_EPIWEEK.search(column.name) for column in columns):
        forms.append("epiweek")
    elif _are_fiscal_years(texts):
        forms.append("fiscal")
    _check_short_years(columns, texts)
    for pattern, rivals, doubt in _AMBIGUOUS:
        doubtful = [text for text in texts if pattern.fullmatch(text) and not re.match(NO_DATE, text)]
        if doubtful and not set(rivals) & set(forms_in(joined_formats(forms))):
            failures = [sum(day_of(text, form) == UNDATED for text in doubtful) for form in rivals]
            if failures[0] == failures[1]:
                either = " or ".join(option("date_format", form) for form in rivals)
                raise _refusal(columns, doubtful, f"{doubt} Give {either}.")
            forms.append(rivals[int(np.argmin(failures))])
    return joined_formats(forms)


def from_parts(year: Coded, *parts: Coded) -> Coded:
    """Join a column of years with that of the month and perhaps the day, or of the quarter, half-year or week."""
    for part in parts:
        mark = next((mark for mark, name in _PART_NAMES.items() if re.search(name, part.name, re.IGNORECASE)), "")
        later = part.plain().str.replace(r"(?i)^(?:[QH]|[KE]?W)? ?(\d\d?)(?:\.0)?$", f"{mark}${{1}}")
        later = later if mark else part.plain().str.replace(r"\.0$", "")
        codes, left, right = pair_codes(year.codes, len(year.texts), part.codes, len(part.texts))
        texts = year.plain().str.replace(r"\.0$", "").gather(left) + "-" + later.gather(right)
        texts = texts.scatter(np.flatnonzero(_undated(year)[left] | _undated(part)[right]), "")
        year = Coded(year.table, f"{year.name} {part.name}", codes, texts.append(pl.Series([""])))
    return year


def _undated(column: Coded) -> Bools:
    return column.missing() | column.texts.str.contains(_TOTAL_ROW).to_numpy()


def _remedy(text: str, form: str | None) -> str:
    """Word the advice for a text that cannot be read as a date."""
    if week := re.fullmatch(r"(\d{4})\D*53" if "epiweek" in forms_in(form) else r"(\d{4})[-_ ]?[KE]?W53", text):
        if day_of(text, "epiweek") != UNDATED:
            epiweeks = option("date_format", str(joined_formats([form, "epiweek"])))
            return f"{week[1]} has only 52 weeks by the ISO calendar. If these are the CDC's weeks, give {epiweeks}."
        return f"{week[1]} has only 52 weeks by this calendar. Fix the row, or give the weeks as dates."
    if re.search(r"(?<!\d)(19|20)\d\d\s*([*+]|(&|and|or) (prior|earlier|before))", text, re.IGNORECASE):
        return "Remove the mark from the date. If the row holds several years, leave it out."
    return (
        f"Write dates as 2024-03-31, or give their form with {option('date_format')}, such as dmy, mdy or "
        f"%y/%m/%d. If it means unknown, give {option('missing', text)}. Name a column of delays with --delay."
    )


def days(column: Coded, form: str | None) -> tuple[Ints, Ints]:
    """Parse a column of dates, and return each row's code and the day of each code.

    The day is UNDATED for an empty cell or a row of totals.
    """
    texts = column.texts if form is not None and "%H" in form else _without_time(column)
    known = {text: day_of(text, form) for text in texts.unique()}
    parsed = texts.replace_strict(known, return_dtype=pl.Int64).to_numpy()
    wrong = (parsed == UNDATED) & (texts != "").to_numpy()
    if wrong.any() and (wrong := wrong & ~_undated(column) & ~texts.str.contains(NO_DATE).to_numpy()).any():
        raise column.refusal(wrong, "a date", _remedy(column.first(wrong), form))
    parsed = np.where(column.missing(), UNDATED, parsed) if column.table.missing else parsed
    if "-W" in "".join(known) and "epiweek" not in forms_in(form):
        add_notes(
            "Weeks were read by the ISO calendar, and begin on Mondays. "
            f"For the CDC's, give {option('date_format', 'epiweek')}."
        )
    if form == "period":
        add_notes(f"The periods are numbered, so period n is shown as the year {calendars.PERIOD_ZERO} + n.")
    elif any(map(calendars.SERIAL.fullmatch, known)):
        add_notes("Numbers such as 45297 were read as a spreadsheet's dates: that one is 2024-01-06.")
    if len(known) + 1 >= len(texts):
        return column.codes, parsed
    distinct, positions = np.unique(parsed, return_inverse=True)  # many timestamps share a day
    return positions.astype(np.int32)[column.codes], distinct


def day_in_name(name: str) -> int | None:
    """Return the day in a file's name, if the name holds exactly one date that is written year first."""
    found = re.findall(r"(?<!\d)(\d{4})([-_.]?)(\d\d)\2(\d\d)(?!\d)", name)
    parsed = {day_of(f"{year}-{month}-{day}", None) for year, _, month, day in found} - {UNDATED}
    return parsed.pop() if len(parsed) == 1 else None
