"""Results in the model-output layout of the hubverse."""

from collections.abc import Iterable, Sequence, Sized
from numbers import Real
from operator import length_hint
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mtc_fast._types import Array, Ints
from mtc_fast.counts.limits import MAX_DATES
from mtc_fast.errors import InputError
from mtc_fast.io.values.calendars import forms_in
from mtc_fast.limits import check_at_most
from mtc_fast.reports.labelled import Labelled, provenance_of
from mtc_fast.reports.options import option
from mtc_fast.timeline import WEEKDAYS, Date, Timeline, as_dates, as_day, weekday

if TYPE_CHECKING:
    import polars as pl

#: The quantile levels that most hubs ask for.
LEVELS = (0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975)


def period_ends(labelled: Labelled) -> Array | None:
    """Return the last day of each period, or None for weeks whose dates could be their first day or their last."""
    timeline = labelled.timeline
    provenance = provenance_of(labelled)
    if timeline.step == "week":
        first_day = WEEKDAYS[weekday(timeline.start)]
        are_epiweeks = first_day == "sunday" and "epiweek" in forms_in(provenance.options.date_format)
        if not (provenance.aggregated or provenance.options.week_start or are_epiweeks or first_day == "monday"):
            return None
    elif timeline.is_dated_by_ends:
        return labelled.dates
    return as_dates(timeline.days(np.arange(labelled.counts.n_dates) + 1) - 1)


def long_quantiles(table: "pl.DataFrame", levels: Sequence[float]) -> "pl.DataFrame":
    """Unpivot a table with a column for each quantile level into the long form that `Round.table` takes."""
    import polars as pl

    keys = table.columns[: table.columns.index("reference_date") + 1]
    return pl.concat(
        table.select(*keys, output_type_id=quantile_level, value=f"q{quantile_level}") for quantile_level in levels
    )


def _checked_horizons(given: Sequence[int] | None) -> list[int] | None:
    if given is None:
        return None
    check_at_most("The number of horizons", length_hint(given), MAX_DATES)
    is_listed = isinstance(given, Iterable) and isinstance(given, Sized)
    if not (is_listed and all(isinstance(each, Real) and float(each).is_integer() for each in given)):
        raise InputError(f"horizons must list whole numbers, as in [-1, 0], not {given!r}.")
    return list(map(int, given))


class Round(NamedTuple):
    """A hub's submission round: its date, the horizons to keep and the target's name."""

    date: Date | None = None
    horizons: Sequence[int] | None = None
    target: str | None = None

    def _origin(self, dates: Array, ends: Array | None, step: str) -> tuple[int, Ints, int]:
        """Return the round's day, the last day of each period, and the steps from the last period to the round."""
        days = (dates if ends is None else ends).astype(np.int64)
        origin = int(days[-1]) if self.date is None else as_day("round_date", self.date)
        if ends is None and (origin - days[-1]) % 7 == 6:  # the round shows that each date begins its week
            days = days + 6
        timeline = Timeline(int(days[-1]), step)
        if origin < days[-1] or not timeline.holds(np.array([origin])):
            weeks = f" or sum days with {option('week_start', WEEKDAYS[weekday(origin + 1)])}" * (step == "week")
            raise InputError(
                f"The round's date, {as_dates(origin)}, must end the last {step}, as {as_dates(days[-1])} does, "
                f"or a later one. Choose another{weeks}."
            )
        return origin, days, int(timeline.steps(origin))

    def table(self, long: "pl.DataFrame", kind: str, dates: Array, ends: Array | None, step: str) -> "pl.DataFrame":
        """Lay out a long table as hubverse model output, with ``kind`` as its output type.

        ``long`` has the kept keys, reference_date, output_type_id and value. It may reach past ``dates``, as a forecast
        does.
        """
        import polars as pl

        wanted = _checked_horizons(self.horizons)
        origin, days, lead = self._origin(dates, ends, step)
        all_dates = np.union1d(dates, long["reference_date"].unique().to_numpy())
        positions = np.searchsorted(all_dates, long["reference_date"].to_numpy())
        days = np.append(days, Timeline(int(days[-1]), step).days(np.arange(1, all_dates.size - dates.size + 1)))
        horizons = positions - (len(dates) - 1) - lead
        if absent := sorted(set(wanted or ()) - set(np.unique(horizons).tolist())):
            to_forecast = f", or give --forecast {absent[-1] + lead}" if absent[-1] + lead > 0 else ""
            raise InputError(
                f"There is no nowcast at horizon {absent[0]}. From this round, the {step}s lie at horizons "
                f"{horizons.min()} to {horizons.max()}: keep some of those{to_forecast}."
            )
        kept_keys = long.columns[: long.columns.index("reference_date")]
        keys = {"location": pl.lit("all"), "feature": pl.lit("all")}
        keys |= {"feature" if key == "feature" else "location": pl.lit(long[key]) for key in kept_keys}
        if self.target is not None and long.select(keys["feature"]).n_unique() > 1:
            raise InputError(
                "One target cannot name several features. Keep one with --select, sum them with --by, or leave the "
                "target out."
            )
        table = long.select(
            reference_date=pl.lit(as_dates(origin).item()),
            target=keys["feature"] if self.target is None else pl.lit(str(self.target)),
            horizon=pl.Series(horizons, dtype=pl.Int32),
            location=keys["location"],
            target_end_date=pl.Series(as_dates(days[positions])),
            output_type=pl.lit(kind),
            output_type_id="output_type_id",
            value="value",
        )
        kept = table if wanted is None else table.filter(pl.col("horizon").is_in(wanted))
        return kept.sort("location", "target", "horizon", maintain_order=True)
