"""The table that a `Request` asks for."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from mtc_fast.cli.requests import Request
from mtc_fast.models.base import Model
from mtc_fast.reports import unwrap
from mtc_fast.results.hubverse import Round, long_quantiles, period_ends
from mtc_fast.results.selection import rate_factors
from mtc_fast.uncertainty.levels import KEYS

if TYPE_CHECKING:
    import polars as pl


def _over_locations(request: Request) -> Request:
    return request._replace(by=[key for key in (KEYS if request.by is None else request.by) if key != "location"])


def _with_total(
    ask: "Callable[[Model[Any], Request], pl.DataFrame]", model: Model[Any], request: Request
) -> "pl.DataFrame":
    import polars as pl

    table = ask(model, request)
    if request.total is None:
        return table
    total = ask(model, _over_locations(request))
    return pl.concat([table, total.select(pl.lit(request.total).alias("location"), pl.all())])


def _nowcast(model: Model[Any], request: Request) -> "pl.DataFrame":
    return model.nowcast(request.quantiles, request.by, request.window, tail=request.tail, **request.chosen).to_frame()


def _outstanding(model: Model[Any], request: Request) -> "pl.DataFrame":
    return model.outstanding(request.quantiles, request.by, request.tail, select=request.select)


def _trend(model: Model[Any], request: Request) -> "pl.DataFrame":
    return model.trend(request.window, request.by, request.quantiles, **request.chosen)


def _forecast(model: Model[Any], request: Request) -> "pl.DataFrame":
    assert request.forecast is not None
    return model.forecast(
        request.forecast, request.quantiles, request.by, request.window, request.past, **request.chosen
    )


def _draws(model: Model[Any], request: Request) -> "pl.DataFrame":
    """The kept keys, reference_date, sample and value. The total's draws are the sums of the others."""
    import polars as pl

    assert request.samples is not None
    labelled = unwrap(model.reports_)
    cells = _with_total(_nowcast, model, request._replace(quantiles=())).drop("reported", "estimate")
    n_dates = cells["reference_date"].n_unique()
    counts = model.sample(request.samples, request.by, request.window, request.seed, select=request.select)
    parts = [(counts, request)]
    if request.total is not None:
        parts.append((counts.sum(axis=1, keepdims=True), _over_locations(request)))
    scaled = []
    for draws, own in parts:
        factors = rate_factors(labelled, own.level(labelled))
        scaled.append(draws[..., -n_dates:] * (1 if factors is None else factors[..., -n_dates:]))
    values = pl.Series(np.concatenate(scaled, axis=1).ravel(), nan_to_null=True)
    numbers, rows = np.indices((request.samples, len(cells)), np.uint32).reshape(2, -1)
    return cells[rows].with_columns(sample=pl.Series(numbers + 1, dtype=pl.Int32), value=values)


def _for_a_hub(model: Model[Any], request: Request, hub: Round) -> "pl.DataFrame":
    import polars as pl

    outputs = {}
    if request.quantiles:
        asks = [_nowcast] if request.forecast is None else [_nowcast, _forecast]
        outputs["quantile"] = pl.concat(
            long_quantiles(_with_total(ask, model, request), request.quantiles) for ask in asks
        )
    if request.samples:
        outputs["sample"] = _draws(model, request).rename({"sample": "output_type_id"})
    labelled = unwrap(model.reports_)
    calendar = labelled.dates, period_ends(labelled), labelled.timeline.step
    parts = [hub.table(long, kind, *calendar) for kind, long in outputs.items()]
    # A hub with both kinds of output keeps their ids as text.
    return parts[0] if len(parts) == 1 else pl.concat(part.cast({"output_type_id": pl.String}) for part in parts)


def table(model: Model[Any], request: Request) -> "pl.DataFrame":
    if request.hub is not None:
        return _for_a_hub(model, request, request.hub)
    if request.samples:
        return _draws(model, request)
    if request.outstanding:
        return _with_total(_outstanding, model, request)
    if request.trend:
        return _with_total(_trend, model, request)
    return _with_total(_nowcast if request.forecast is None else _forecast, model, request)
