"""The table that a `Request` asks for."""

from typing import TYPE_CHECKING, Any

from mtc_fast.cli.options import Request
from mtc_fast.models.base import Model
from mtc_fast.results.nowcast import draws_table

if TYPE_CHECKING:
    import polars as pl


def table(model: Model[Any], request: Request) -> "pl.DataFrame":
    quantiles = request.quantiles
    if request.outstanding:
        return model.outstanding(quantiles, request.by, request.tail, select=request.select, total=request.total)
    groups = {"by": request.by, "window": request.window, "total": request.total, **request.chosen}
    if request.hub is not None:
        return model.hubverse(
            quantiles,
            round_date=request.hub.date,
            horizons=request.hub.horizons,
            target=request.hub.target,
            forecast=request.forecast,
            past=request.past,
            samples=request.samples,
            random_state=request.seed,
            tail=request.tail,
            **groups,
        )
    if request.samples:
        return draws_table(model.nowcast(**groups), model.sample(request.samples, random_state=request.seed, **groups))
    if request.trend:
        return model.trend(quantiles=quantiles, **groups)
    if request.forecast is not None:
        return model.forecast(request.forecast, quantiles, past=request.past, **groups)
    return model.nowcast(quantiles, tail=request.tail, **groups).to_frame()
