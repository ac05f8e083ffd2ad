"""The result of a nowcast, and the level at which it is reported."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mtc_fast._types import Array, Floats
from mtc_fast.counts.counts import Counts
from mtc_fast.errors import InputError, one_of, whole_number
from mtc_fast.models.hubverse import Round, period_ends
from mtc_fast.reports import Labelled
from mtc_fast.timeline import Date, as_dates

if TYPE_CHECKING:
    import polars as pl

KEYS = ("location", "feature")


def checked_quantiles(quantiles: Any) -> tuple[float, ...]:
    given = [] if quantiles is None else np.asarray(quantiles, object).ravel().tolist()
    if not all(isinstance(level, Real) and 0 < float(level) < 1 for level in given):
        raise InputError(f"Quantiles must lie between 0 and 1, as in [0.025, 0.5, 0.975], not {quantiles!r}.")
    return tuple(sorted({float(f"{level:.12g}") for level in map(float, given)}))  # 1 - 0.975 names a column q0.025


class Level(NamedTuple):
    """Series are summed into groups, and dates into windows."""

    shape: tuple[int, int]
    by: tuple[str, ...]
    window: int

    @classmethod
    def checked(cls, counts: Counts, by: Sequence[str] | str | None, window: int) -> "Level":
        keys = KEYS if by is None else [one_of("Each key in by", key, KEYS) for key in np.atleast_1d(by).tolist()]
        if whole_number("window", window, 1) > counts.n_dates:
            raise InputError(f"window is {window}, but there are only {counts.n_dates} dates. Choose a shorter one.")
        return cls(counts.shape[:2], tuple(key for key in KEYS if key in keys), int(window))

    def groups(self, values: Array) -> Array:
        """Sum the last axis from series to groups."""
        summed = tuple(axis - 2 for axis, key in enumerate(KEYS) if key not in self.by)
        if not summed:
            return values
        return values.reshape(*values.shape[:-1], *self.shape).sum(axis=summed).reshape(*values.shape[:-1], -1)

    def windows(self, by_date: Array) -> Array:
        """Sum the first axis over the window that ends on each date. The earliest windows are cut short."""
        if self.window == 1:
            return by_date
        sums = by_date.copy()
        for back in range(1, self.window):
            sums[back:] += by_date[:-back]
        return sums


class Spread(NamedTuple):
    """How far each quantile lies from the estimate, and what the counts allow."""

    offsets: dict[float, Floats]  # (horizon, group)
    whole: bool  # whether every count is a whole number
    falls: bool  # whether totals are ever revised down

    def around(self, estimate: Floats, reported: Floats) -> dict[float, Floats]:
        """For arrays of (date, group)."""
        quantiles = {}
        for level, offsets in self.offsets.items():
            values, recent = estimate.copy(), slice(-len(offsets), None)
            floor = np.where(reported[recent] < 0, -np.inf, 0.0) if self.falls else reported[recent]
            values[recent] = np.maximum(values[recent] + offsets[::-1], floor)
            if self.whole:
                values[recent] = values[recent].round()
            quantiles[level] = values
        return quantiles


@dataclass(frozen=True, repr=False, eq=False)
class Nowcast:
    """Estimated final totals.

    Attributes
    ----------
    estimate, reported : array (location, feature, date)
        The expected final total, and the total so far. An axis that ``by`` leaves out has length 1 and the
        label "all". Dates too early for a whole ``window`` hold NaN.
    quantiles : dict
        For each level, an array of the same shape.
    locations, features : tuple of str
    dates : array of datetime64
    step : {"day", "week", "month", "quarter", "half-year", "year"}
    by : tuple of str
    window, max_delay : int
    """

    estimate: Floats
    reported: Floats
    quantiles: dict[float, Floats]
    locations: tuple[str, ...]
    features: tuple[str, ...]
    dates: Array
    step: str
    by: tuple[str, ...]
    window: int
    max_delay: int
    _period_ends: Array | None = None

    def __repr__(self) -> str:
        return f"Nowcast(shape={self.estimate.shape}, as of {self.dates[-1]}, quantiles={list(self.quantiles)})"

    def to_frame(self) -> "pl.DataFrame":
        """The incomplete dates, with columns for the kept keys, reference_date, reported, estimate and quantiles."""
        import polars as pl

        first = max(len(self.dates) - self.max_delay, self.window - 1)
        location, feature, date = np.indices(self.estimate[..., first:].shape).reshape(3, -1)
        keys = {
            "location": pl.Series(self.locations).gather(location),
            "feature": pl.Series(self.features).gather(feature),
        }
        values = {"reported": self.reported, "estimate": self.estimate}
        values |= {f"q{level}": array for level, array in self.quantiles.items()}
        return pl.DataFrame(
            {key: keys[key] for key in self.by}
            | {"reference_date": pl.Series(as_dates(self.dates[first:][date]))}
            | {name: pl.Series(array[..., first:].ravel()) for name, array in values.items()}
        )

    def to_hubverse(
        self, round_date: Date | None = None, horizons: Sequence[int] | None = None, target: str | None = None
    ) -> "pl.DataFrame":
        """The quantiles in the hubverse model-output layout.

        There, ``reference_date`` is the round's date, ``target_end_date`` is the last day of the events' period,
        and ``horizon`` counts the steps from the one to the other, so it is 0 or negative.

        Parameters
        ----------
        round_date : date, optional
            The default is the last day of the last period.
        horizons : sequence of int, optional
            Those to keep.
        target : str, optional
            The default is the feature.
        """
        import polars as pl

        if not self.quantiles:
            raise InputError("The hubverse layout holds quantiles. Ask for some, as in quantiles=[0.025, 0.5, 0.975].")
        frame, keys = self.to_frame(), [*self.by, "reference_date"]
        long = pl.concat(frame.select(*keys, output_type_id=level, value=f"q{level}") for level in self.quantiles)
        return Round(round_date, horizons, target).table(long, "quantile", self.dates, self._period_ends, self.step)


def labelled_nowcast(labelled: Labelled, added: Floats, level: Level, spread: Spread | None) -> Nowcast:
    """``added`` (date, series) is the estimate less the reported totals."""
    locations = labelled.locations if "location" in level.by else ("all",)
    features = labelled.features if "feature" in level.by else ("all",)
    reported = np.array(level.windows(level.groups(labelled.counts.totals)))
    reported[: level.window - 1] = np.nan
    estimate = level.windows(level.groups(added))
    estimate += reported

    def by_label(by_date: Floats) -> Floats:
        return by_date.T.reshape(len(locations), len(features), -1)

    quantiles = {} if spread is None else spread.around(estimate, reported)
    return Nowcast(
        estimate=by_label(estimate),
        reported=by_label(reported),
        quantiles={probability: by_label(values) for probability, values in quantiles.items()},
        locations=locations,
        features=features,
        dates=labelled.dates,
        step=labelled.timeline.step,
        by=level.by,
        window=level.window,
        max_delay=labelled.counts.max_delay,
        _period_ends=period_ends(labelled),
    )
