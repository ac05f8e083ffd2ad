"""The result of a nowcast."""

import importlib
import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

import numpy as np

from mtc_fast._types import Array, Floats
from mtc_fast.errors import InputError
from mtc_fast.kernels.threads import map_blocks
from mtc_fast.notebook import summary_html
from mtc_fast.results.hubverse import Round, long_quantiles
from mtc_fast.timeline import Date

if TYPE_CHECKING:
    import polars as pl

_OVER_ALL_DATES = ("reported", "estimate", "quantiles")
_SERIES_SHOWN = 6
_CHUNK_ROWS = 1 << 19


def tiled(column: "pl.Series", n_times: int) -> "pl.Series":
    """A long result is many chunks that share their memory."""
    import polars as pl

    in_a_chunk = min(n_times, _CHUNK_ROWS // len(column) + 1)
    chunk = column.gather(np.tile(np.arange(len(column), dtype=np.uint32), in_a_chunk))
    return pl.concat([chunk] * -(-n_times // in_a_chunk), rechunk=False).head(n_times * len(column))


def key_columns(
    locations: Sequence[str], features: Sequence[str], by: Sequence[str], n_each: int
) -> dict[str, "pl.Series"]:
    """The kept keys, for a table with so many rows for each group."""
    import polars as pl

    def repeated(labels: Sequence[str], n_times: int) -> pl.Series:
        return pl.Series(labels).gather(np.arange(len(labels), dtype=np.uint32).repeat(n_times))

    columns = {}
    if "location" in by:
        n_rows = len(features) * n_each
        height = _CHUNK_ROWS // n_rows + 1
        chunks = map_blocks(
            lambda first: repeated(locations[first : first + height], n_rows), range(0, len(locations), height)
        )
        columns["location"] = pl.concat(chunks, rechunk=False)
    if "feature" in by:
        columns["feature"] = tiled(repeated(features, n_each), len(locations))
    return columns


@dataclass(frozen=True, repr=False, eq=False)
class Nowcast:
    """Estimated final totals. The arrays over all dates are built when one is first asked for.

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
    notes : tuple of str
        Where the quantiles come from.

    Examples
    --------
    >>> from mtc_fast import ChainLadder, Reports
    >>> model = ChainLadder().fit(Reports.from_array([[[[10, 5], [20, 0]]]]))
    >>> model.nowcast()
    Nowcast(shape=(1, 1, 2), as of 2018-01-14, quantiles=[])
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
    notes: tuple[str, ...] = ()
    _period_ends: Array | None = None
    _n_incomplete: int | None = None  # with a tail, every date is

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            if name not in _OVER_ALL_DATES or "_build" not in vars(self):
                raise AttributeError(f"'Nowcast' object has no attribute {name!r}")
            reported, estimate, *quantiles = self._build()
            vars(self).update(
                reported=reported, estimate=estimate, quantiles=dict(zip(self._levels, quantiles, strict=True))
            )
            return vars(self)[name]

    def __dir__(self) -> list[str]:
        return sorted({*super().__dir__(), *_OVER_ALL_DATES})

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def __repr__(self) -> str:
        shape = len(self.locations), len(self.features), len(self.dates)
        return f"Nowcast(shape={shape}, as of {self.dates[-1]}, quantiles={list(recent_arrays(self)[2])})"

    def _repr_html_(self) -> str:
        """With the newest date of the first few series."""
        reported, estimate, quantiles = recent_arrays(self)
        facts = {}
        for location, feature in itertools.islice(np.ndindex(estimate.shape[:2]), _SERIES_SHOWN):
            newest = location, feature, -1
            fact = f"{estimate[newest]:,.6g}, with {reported[newest]:,.6g} reported"
            if len(quantiles) > 1:
                ends = [
                    f"q{quantile_level} {quantiles[quantile_level][newest]:,.6g}"
                    for quantile_level in (min(quantiles), max(quantiles))
                ]
                fact += f" ({' to '.join(ends)})"
            facts[f"{self.locations[location]} · {self.features[feature]}"] = fact
        n_series = len(self.locations) * len(self.features)
        title = f"Nowcast of {n_series:,} series, for the {self.step} of {self.dates[-1]}"
        return summary_html(title, facts, [*self.notes, "to_frame() gives every series and incomplete date."])

    def to_frame(self) -> "pl.DataFrame":
        """Give the incomplete dates as a table.

        Returns
        -------
        table : polars.DataFrame
            A row for each series and date: the kept keys, reference_date, reported, estimate, and a column such as q0.5
            for each quantile.

        Examples
        --------
        >>> from mtc_fast import ChainLadder, Reports
        >>> model = ChainLadder().fit(Reports.from_array([[[[10, 5], [20, 0]]]]))
        >>> model.nowcast().to_frame().select("reported", "estimate").rows()
        [(20.0, 30.0)]
        """
        import polars as pl

        reported, estimate, quantiles = recent_arrays(self)
        n_dates = min(estimate.shape[-1], len(self.dates) - self.window + 1)
        values = {"reported": reported, "estimate": estimate} | {
            f"q{quantile_level}": array for quantile_level, array in quantiles.items()
        }
        dates = tiled(pl.Series(self.dates[-n_dates:].astype("M8[D]")), len(self.locations) * len(self.features))
        return pl.DataFrame(
            key_columns(self.locations, self.features, self.by, n_dates)
            | {"reference_date": dates}
            | {name: pl.Series(array[..., -n_dates:].ravel(), nan_to_null=True) for name, array in values.items()}
        )

    def to_pandas(self) -> Any:
        """Give the table of `to_frame` as a pandas data frame. It needs no pyarrow.

        Returns
        -------
        table : pandas.DataFrame

        Examples
        --------
        >>> from mtc_fast import ChainLadder, Reports
        >>> model = ChainLadder().fit(Reports.from_array([[[[10, 5], [20, 0]]]]))
        >>> model.nowcast().to_pandas()["estimate"].tolist()
        [30.0]
        """
        try:
            pandas = importlib.import_module("pandas")
        except ImportError:
            raise ImportError("to_pandas needs pandas. Install it, or use to_frame, which gives polars.") from None
        return pandas.DataFrame({column.name: column.to_numpy() for column in self.to_frame()})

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

        Returns
        -------
        table : polars.DataFrame
            A row for each series, horizon and quantile.

        Examples
        --------
        >>> import mtc_fast as mtc
        >>> reports = mtc.datasets.simulate_claims((5, 2, 30, 4)).reports
        >>> mtc.ChainLadder().fit(reports).nowcast([0.1, 0.9]).to_hubverse(horizons=[0]).height
        20
        """
        levels = list(recent_arrays(self)[2])
        if not levels:
            raise InputError("The hubverse layout holds quantiles. Ask for some, as in quantiles=[0.025, 0.5, 0.975].")
        long = long_quantiles(self.to_frame(), levels)
        return Round(round_date, horizons, target).table(long, "quantile", self.dates, self._period_ends, self.step)


def lazy_nowcast(recent: Floats, build: Callable[[], Floats], levels: Sequence[float], **others: Any) -> Nowcast:
    """``recent`` stacks reported, estimate and quantiles for the incomplete dates, and ``build`` for all."""
    result = object.__new__(Nowcast)
    vars(result).update(others, _recent=recent, _build=build, _levels=levels)
    return result


def with_location(result: Nowcast, label: str, other: Nowcast) -> Nowcast:
    """Give a lazy nowcast with the one location of another added under a label."""
    held = dict(vars(result))
    recent = np.concatenate([held.pop("_recent"), vars(other)["_recent"]], axis=1)
    builds = held.pop("_build"), vars(other)["_build"]
    levels = held.pop("_levels")
    held["locations"] = (*result.locations, label)
    return lazy_nowcast(recent, lambda: np.concatenate([build() for build in builds], axis=1), levels, **held)


def draws_table(result: Nowcast, draws: Floats) -> "pl.DataFrame":
    """Give draws for a nowcast's series as a table: the kept keys, reference_date, sample from 1, and value."""
    import polars as pl

    cells = result.to_frame().select(*result.by, "reference_date")
    n_dates = cells["reference_date"].n_unique()
    values = pl.Series(draws[..., -n_dates:].ravel(), nan_to_null=True)
    numbers, rows = np.indices((len(draws), len(cells)), np.uint32).reshape(2, -1)
    return cells[rows].with_columns(sample=pl.Series(numbers + 1, dtype=pl.Int32), value=values)


def recent_arrays(result: Nowcast) -> tuple[Floats, Floats, dict[float, Floats]]:
    """Its reported, estimate and quantiles for the incomplete dates."""
    held = vars(result)
    if "estimate" in held:
        recent = np.s_[..., -(held.get("_n_incomplete") or result.max_delay) :]
        return (
            result.reported[recent],
            result.estimate[recent],
            {q: each[recent] for q, each in result.quantiles.items()},
        )
    reported, estimate, *quantiles = held["_recent"]
    return reported, estimate, dict(zip(held["_levels"], quantiles, strict=True))
