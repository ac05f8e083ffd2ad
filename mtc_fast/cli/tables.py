"""The table that a `ResultOptions` asks for."""

from typing import TYPE_CHECKING, Any

from mtc_fast.cli.options import ResultOptions
from mtc_fast.models.base import Model
from mtc_fast.models.parts import Parts, nowcast_parts
from mtc_fast.results.nowcast import draws_table

if TYPE_CHECKING:
    import polars as pl


def table(model: Model[Any], asked: ResultOptions) -> Parts:
    """Run the query that the options choose, and return its result as a table."""
    groups = {"by": asked.by, "window": asked.window, "total": asked.total, **asked.chosen}
    frame = _in_place_of_nowcast(model, asked, groups)
    return nowcast_parts(model, asked.quantiles, asked.tail, **groups) if frame is None else Parts([frame])


def _in_place_of_nowcast(model: Model[Any], asked: ResultOptions, groups: dict[str, Any]) -> "pl.DataFrame | None":
    quantiles = asked.quantiles
    if asked.doubts:
        return model.doubts(asked.by, select=asked.select)
    if asked.outstanding:
        return model.outstanding(quantiles, asked.by, asked.tail, select=asked.select, total=asked.total)
    if asked.hub is not None:
        return model.hubverse(
            quantiles,
            round_date=asked.hub.date,
            horizons=asked.hub.horizons,
            target=asked.hub.target,
            forecast=asked.forecast,
            past=asked.past,
            samples=asked.samples,
            random_state=asked.seed,
            tail=asked.tail,
            **groups,
        )
    if asked.samples:
        return draws_table(model.nowcast(**groups), model.sample(asked.samples, random_state=asked.seed, **groups))
    if asked.trend:
        return model.trend(quantiles=quantiles, **groups)
    if asked.forecast is not None:
        return model.forecast(asked.forecast, quantiles, past=asked.past, **groups)
    return None
