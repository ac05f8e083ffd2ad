"""The scale that converts delays to report dates: their unit, and the number that stands for the first period."""

from typing import NamedTuple

import numpy as np

from mtc_fast._types import Ints
from mtc_fast.errors import InputError
from mtc_fast.io.layouts.layout import Layout
from mtc_fast.io.names import key
from mtc_fast.io.notes import add_notes, add_warning
from mtc_fast.io.values.calendars import UNDATED
from mtc_fast.io.values.columns import Columns
from mtc_fast.reports.options import Options, option
from mtc_fast.timeline import MONTHS, Timeline, infer_step

_MAX_DELAY = 100_000
_UNKNOWN_DELAYS = (-999, -9999, -99_999, 9999, 99_999, 999_999)


class Scale(NamedTuple):
    """The unit of the delays, and the delay that stands for the first period."""

    unit: str
    first: int


def coded_delays(table: Columns, name: str) -> tuple[Ints, Ints]:
    """Return each row's code and the delay of each code, which is UNDATED for an unknown delay."""
    values = table.numbers(name, None)[0]
    values = np.where(np.isin(values, _UNKNOWN_DELAYS), np.nan, values)
    wrong = (np.abs(values) > _MAX_DELAY) | (np.nan_to_num(values) % 1 != 0)
    if wrong.any():
        row = int(wrong.argmax())
        raise InputError(f"The delay {values[row]} in {table.place(row)} is not a whole number of steps. Fix that row.")
    least = int(np.nanmin(values, initial=0))
    most = int(np.nanmax(values, initial=0))
    codes = np.nan_to_num(values.astype(np.float64) - least, nan=most - least + 1).astype(np.int32)
    return codes, np.append(np.arange(least, most + 1), UNDATED)


def _are_ages_in_months(delays: Ints, step: str, is_by_month: bool) -> bool:
    """Tell whether sorted delays are ages in months, such as 12, 24, 36, or 3, 6, 9, or 6, 18, 30, or 15, 27, 39.

    They are multiples of 3. If they are known to be months, it is enough that half of them are whole quarters apart.
    Ages that are whole periods apart may begin in the second, as when a period is first valued some months after its
    end.
    """
    months = MONTHS.get(step, 0)
    if not delays.size or not 0 < delays[0] < 2 * months:
        return False
    is_by_quarter = not (delays % 3).any()
    if delays[0] > months:
        return delays.size > 1 and (is_by_quarter or is_by_month) and not (np.diff(delays) % months).any()
    n_quarters_apart = int(np.bincount(delays % 3).max())
    return is_by_quarter or (is_by_month and months > 1 and n_quarters_apart >= max(delays.size / 2, 2))


def _check_unit(delays: Ints, step: str, n_dates: int) -> None:
    """Refuse delays that seem to be in a shorter unit than the step of the dates."""
    in_sevens = step == "week" and delays.size > 1 and not (np.diff(delays) % 7).any()
    if step != "day" and (in_sevens or delays.max(initial=0) > 2 * n_dates + 2):
        raise InputError(
            f"The dates step by {step}, but the delays, up to {delays.max()}, may be in a shorter unit. "
            f"Give their unit, such as day, week or month, with {option('delay_unit')}."
        )


def _check_spacing(dates: Ints, step: str) -> None:
    """Warn if the dates are several steps apart, as fortnights are, since the delays may count such periods."""
    if dates.size > 3 and (stride := np.gcd.reduce(Timeline(int(dates[0]), step).steps(dates))) > 1:
        add_warning(
            f"The dates are {stride} {step}s apart, but the delays were read as {step}s. If they count such periods, "
            f"number the dates 1, 2, 3 instead. Otherwise give {option('delay_unit', step)}."
        )


def _counts_from_one(layout: Layout, step: str, unit: str) -> bool:
    """Tell whether delays whose least is 1 count the first period as 1.

    Insurers count that way, while in surveillance the first report is often really a step late.
    """
    name = key(layout.delay or "")
    if layout.wide:
        return layout.wide.unit not in ("day", "week")
    if name.startswith(("dev", "age")) or (step in MONTHS and unit in MONTHS):
        return True
    if layout.delay_unit is None:
        add_warning(
            f"No delay is 0, so nothing arrives within its own {step}, and the last {step} has no count yet. If 1 "
            f"stands for that {step} itself, give {option('first_delay', 1)}, or else {option('first_delay', 0)}."
        )
    return False


def settle_scale(layout: Layout, reference: Ints, delays: Ints, options: Options, stored: Timeline | None) -> Scale:
    """Settle the unit of the delays, and the delay that stands for the first period.

    ``stored`` is the timeline of the history that the rows continue, or None for a first read.
    """
    dates = np.unique(reference[reference != UNDATED])
    delays = np.unique(delays[delays != UNDATED])
    step = stored.step if stored else infer_step(dates)
    period = stored.of_periods().step if stored else step
    unit = layout.delay_unit
    in_months = unit in (None, "month") and _are_ages_in_months(delays, period if unit else step, unit == "month")
    if unit is None and not in_months and stored is None:
        _check_unit(delays, step, dates.size)
        _check_spacing(dates, step)
    unit = unit or ("month" if in_months else step)
    first = options.first_delay
    if first is None:
        from_one = delays.size and delays[0] == 1 and _counts_from_one(layout, step, unit)
        first = int(delays[0]) if in_months or from_one else 0
    if first:
        add_notes(f"Delay {first} was taken as the first period. If it is not, give {option('first_delay', 0)}.")
    return Scale(unit, first)
