"""The result of a nowcast."""

import importlib
import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from mtc_fast._types import Array, Floats
from mtc_fast.errors import InputError
from mtc_fast.kernels.threads import map_blocks
from mtc_fast.notebook import summary_html
from mtc_fast.results.hubverse import Round, long_quantiles
from mtc_fast.timeline import Date

if TYPE_CHECKING:
    import polars as pl

#: The reported totals, the estimates and the quantiles by level, each as (location, feature, date).
_Totals: TypeAlias = tuple[Floats, Floats, dict[float, Floats]]

_OVER_ALL_DATES = ("reported", "estimate", "quantiles")
_SERIES_SHOWN = 6
_CHUNK_ROWS = 1 << 16


def tiled(column: "pl.Series", n_times: int) -> "pl.Series":
    """Repeat a column end to end, as `numpy.tile` does. A long result is made of chunks that share their memory."""
    import polars as pl

    in_a_chunk = min(n_times, _CHUNK_ROWS // len(column) + 1)
    chunk = column.gather(np.tile(np.arange(len(column), dtype=np.uint32), in_a_chunk))
    return pl.concat([chunk] * -(-n_times // in_a_chunk), rechunk=False).head(n_times * len(column))


def key_columns(
    locations: Sequence[str], features: Sequence[str], by: Sequence[str], n_each: int
) -> dict[str, "pl.Series"]:
    """Return the label columns of the keys in ``by``, for a table with ``n_each`` rows for each group."""
    import polars as pl

    def repeated(labels: Sequence[str], n_times: int) -> pl.Series:
        return pl.Series(labels).gather(np.arange(len(labels), dtype=np.uint32).repeat(n_times))

    columns = {}
    if by and by[0] != "feature":  # then it is "location", or the name of a grouping
        n_rows = len(features) * n_each
        height = _CHUNK_ROWS // n_rows + 1
        chunks = map_blocks(
            lambda first: repeated(locations[first : first + height], n_rows), range(0, len(locations), height)
        )
        columns[by[0]] = pl.concat(chunks, rechunk=False)
    if "feature" in by:
        columns["feature"] = tiled(repeated(features, n_each), len(locations))
    return columns


def nowcast_table(
    locations: Sequence[str], features: Sequence[str], by: Sequence[str], dates: Array, arrays: _Totals
) -> "pl.DataFrame":
    """Tabulate the totals of the last ``dates``, with a row for each group and date."""
    import polars as pl

    reported, estimate, quantiles = arrays
    values = {"reported": reported, "estimate": estimate} | {f"q{level}": each for level, each in quantiles.items()}
    return pl.DataFrame(
        key_columns(locations, features, by, dates.size)
        | {"reference_date": tiled(pl.Series(dates.astype("M8[D]")), len(locations) * len(features))}
        | {name: pl.Series(array[..., -dates.size :].ravel(), nan_to_null=True) for name, array in values.items()}
    )


@dataclass(frozen=True, repr=False, eq=False)
class Nowcast:
    """Estimated final totals. The arrays over all dates are built when one is first asked for.

    Attributes
    ----------
    estimate, reported : array (location, feature, date)
        The expected final total, and the total so far. An axis that ``by`` leaves out has length 1 and the
        label "all". Dates too early for a whole ``window`` hold NaN.
    quantiles : dict of float to array
        An array of the same shape for each quantile level.
    locations, features : tuple of str
        The labels of the first two axes. If ``by`` names groups of locations, ``locations`` holds those groups.
    dates : array of datetime64
        The reference dates.
    step : {"day", "week", "month", "quarter", "half-year", "year"}
        The spacing of the dates.
    by : tuple of str
        The keys that were kept. The others are summed over.
    window : int
        The number of dates that each total sums, ending on its reference date.
    max_delay : int
        The last delay that counts toward a total, in steps.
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
    _n_incomplete: int | None = None  # the number of incomplete dates, which with a tail is all of them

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
        """Summarise the newest date of the first series, up to `_SERIES_SHOWN` of them, for a notebook."""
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
        """Return the nowcast of the incomplete dates as a table.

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
        arrays = recent_arrays(self)
        dates = self.dates[self.window - 1 :][-arrays[0].shape[-1] :]
        return nowcast_table(self.locations, self.features, self.by, dates, arrays)

    def to_pandas(self) -> Any:
        """Return the table of `to_frame` as a pandas data frame, without needing pyarrow.

        Returns
        -------
        table : pandas.DataFrame
            A row for each series and incomplete date.

        Raises
        ------
        ImportError
            If pandas is not installed.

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
        """Return the quantiles in the hubverse's model-output layout.

        In that layout, ``reference_date`` is the round's date and ``target_end_date`` is the last day of the period
        that is estimated. ``horizon`` counts the steps from the first to the second, so it is 0 or negative.

        Parameters
        ----------
        round_date : date, optional
            The round's ``reference_date``. The default is the last day of the last period.
        horizons : sequence of int, optional
            The horizons to keep. The default keeps all.
        target : str, optional
            The target's name. The default is the feature.

        Returns
        -------
        table : polars.DataFrame
            A row for each series, horizon and quantile.

        Raises
        ------
        InputError
            If the nowcast has no quantiles, the round's date ends neither the last period nor a later one, a horizon
            is absent, or one target would name several features.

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
    """Return a `Nowcast` whose arrays over all dates are built on first use.

    ``recent`` stacks the reported totals, estimates and quantiles of the incomplete dates. ``build`` returns the same
    stack for all dates.
    """
    result = object.__new__(Nowcast)
    vars(result).update(others, _recent=recent, _build=build, _levels=levels)
    return result


def with_location(result: Nowcast, label: str, other: Nowcast) -> Nowcast:
    """Return a lazy nowcast with the single location of ``other`` appended under ``label``."""
    held = dict(vars(result))
    recent = np.concatenate([held.pop("_recent"), vars(other)["_recent"]], axis=1)
    builds = held.pop("_build"), vars(other)["_build"]
    levels = held.pop("_levels")
    held["locations"] = (*result.locations, label)
    return lazy_nowcast(recent, lambda: np.concatenate([build() for build in builds], axis=1), levels, **held)


def draws_table(result: Nowcast, draws: Floats) -> "pl.DataFrame":
    """Tabulate draws of a nowcast's series: the kept keys, reference_date, sample (numbered from 1) and value."""
    import polars as pl

    cells = result.to_frame().select(*result.by, "reference_date")
    n_dates = cells["reference_date"].n_unique()
    values = pl.Series(draws[..., -n_dates:].ravel(), nan_to_null=True)
    numbers, rows = np.indices((len(draws), len(cells)), np.uint32).reshape(2, -1)
    return cells[rows].with_columns(sample=pl.Series(numbers + 1, dtype=pl.Int32), value=values)


def recent_arrays(result: Nowcast) -> _Totals:
    """Return the reported totals, estimates and quantiles of the incomplete dates, without building the others."""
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
