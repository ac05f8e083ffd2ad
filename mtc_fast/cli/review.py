"""The workbook of a review: the chosen method's exhibits, with the other methods' estimates beside its own."""

from argparse import Namespace
from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from mtc_fast._types import Floats
from mtc_fast.cli import methods
from mtc_fast.cli.requests import Request
from mtc_fast.cli.sheets import Sheet, workbook
from mtc_fast.development.ratios import Averaging
from mtc_fast.errors import InputError
from mtc_fast.methods.ladders.ratios import Ladder, LadderModel
from mtc_fast.models.base import Model, fitted_of
from mtc_fast.reports import unwrap
from mtc_fast.results.exhibits import mack_errors, running_totals
from mtc_fast.results.expected import Expected
from mtc_fast.results.selection import group_exposure, labels_of
from mtc_fast.uncertainty.levels import KEYS, Level
from mtc_fast.uncertainty.spread import FEWEST_DATES

_INTERVAL = (0.025, 0.975)
# A workbook with more cells in its triangles takes minutes to write and to open.
_MOST_CELLS = 2_000_000
_TITLES = {
    "AutoMTC": "Default",
    "MTC": "MTC",
    "Naive": "No correction",
    "ChainLadder": "Chain ladder",
    "CapeCod": "Cape Cod",
    "BornhuetterFerguson": "Bornhuetter-Ferguson",
}
_JUDGMENT = ("window", "periods", "exclude", "selected")


def _title(model: Model[Any]) -> str:
    title = _TITLES[type(model).__name__]
    return f"{title}, pooled" if getattr(model, "pooled", False) else title


def _side_by_side(model: Model[Any], arguments: Namespace) -> dict[str, Model[Any]]:
    """The chosen method first. A ladder's judgment holds for the other ladders too."""
    reports = model.reports_
    models = {_title(model): model}
    for name in methods.rivals(arguments, unwrap(reports).exposure is not None):
        rival = methods.estimator(name, arguments)
        if isinstance(rival, LadderModel) and isinstance(model, LadderModel):
            rival.set_params(**{name: getattr(model, name) for name in _JUDGMENT})
        if _title(rival) not in models:
            models[_title(rival)] = rival.fit(reports)
    return models


def _on_arguments(title: str, model: Model[Any]) -> str:
    given = [f"{name} {value}" for name, value in model.get_params().items() if value and name != "graph"]
    return f"{title} was fitted with {', '.join(given) or 'its defaults'}."


def _bounds(levels: Sequence[float]) -> list[str]:
    return [f"Outstanding, {100 * level:g}% quantile" for level in levels]


def _summary(models: dict[str, Model[Any]], request: Request, errors: Floats) -> pl.DataFrame:
    chosen, *_ = models.values()
    table = chosen.outstanding(request.quantiles, request.by, request.tail, select=request.select)
    table = table.rename(
        dict(zip([f"q{level}" for level in request.quantiles], _bounds(request.quantiles), strict=True))
    )
    others = {
        f"{title}: outstanding": model.outstanding(None, request.by, request.tail, select=request.select)["outstanding"]
        for title, model in models.items()
    }
    return table.with_columns(pl.Series("Mack's standard error", errors[..., -1].ravel(), nan_to_null=True), **others)


def _by_date(
    models: dict[str, Model[Any]], request: Request, expected: Expected, level: Level, errors: Floats
) -> pl.DataFrame:
    chosen, *_ = models.values()
    options: dict[str, Any] = {"by": request.by, "tail": request.tail, "select": request.select}
    result = chosen.nowcast(request.quantiles, **options)
    reported = result.reported
    labelled = unwrap(chosen.reports_)
    columns = {}
    if labelled.exposure is not None:
        columns["exposure"] = np.broadcast_to(group_exposure(labelled, level), reported.shape)
    columns["reported"] = reported
    columns["completion"] = reported / np.where(result.estimate != 0, result.estimate, np.nan)
    columns["estimate"] = result.estimate
    columns["outstanding"] = result.estimate - reported
    columns |= {
        name: each - reported for name, each in zip(_bounds(request.quantiles), result.quantiles.values(), strict=True)
    }
    columns["Mack's standard error"] = np.zeros_like(reported)
    columns["Mack's standard error"][..., -result.max_delay :] = errors[..., -2::-1]
    columns |= {f"{title}: estimate": model.nowcast(**options).estimate for title, model in models.items()}
    return expected.table(level, columns, date=result.dates)


def _triangles(expected: Expected, level: Level, averaging: Averaging) -> list[Sheet]:
    running = running_totals(expected, level)
    dates = expected.fitted.labelled.dates
    ratios = running[..., 1:] / np.where(running[..., :-1] != 0, running[..., :-1], np.nan)
    is_left_out = np.ones(ratios.shape[2:], bool)
    is_left_out[-averaging.n_dates :] = False if averaging.used is None else ~averaging.used
    delays = range(running.shape[-1])
    totals = expected.table(level, {f"Delay {delay}": running[..., delay] for delay in delays}, date=dates)
    links = expected.table(level, {f"{delay} to {delay + 1}": ratios[..., delay] for delay in delays[:-1]}, date=dates)
    return [
        Sheet("Triangle", f"Running totals by delay, in {expected.fitted.labelled.timeline.step}s.", totals),
        Sheet("Link ratios", "The chain ladder leaves those in grey out of its averages.", links, True, is_left_out),
    ]


def review(model: Model[Any], request: Request, arguments: Namespace, source: str, notes: list[str]) -> bytes:
    """``notes`` may grow while it is made, as the other methods warn."""
    labelled = unwrap(model.reports_)
    counts = labelled.counts
    level = request.level(labelled)
    locations, features = labels_of(labelled, level).values()
    if len(locations) * len(features) * counts.n_dates * counts.n_delays > _MOST_CELLS:
        raise InputError("There are too many series for one workbook. Sum them with --by, or keep some with --select.")
    request = request._replace(quantiles=(request.quantiles or _INTERVAL) if counts.n_dates >= FEWEST_DATES else ())

    models = _side_by_side(model, arguments)
    chain_ladder = models[_TITLES["ChainLadder"]]
    ladder = fitted_of(chain_ladder)
    assert isinstance(ladder.method, Ladder)
    averaging = ladder.method.judgment.averaging(counts, labelled.timeline)
    expected = Expected.of(ladder, None)
    errors = mack_errors(expected, level, averaging)
    pattern = model.development(request.by, request.tail, select=request.select)
    if chain_ladder is not model:
        of_ladder = chain_ladder.development(request.by, request.tail, select=request.select)
        pattern = pattern.with_columns(of_ladder["ratio"].alias("Chain ladder: ratio"))
    run_off = model.run_off(request.by, select=request.select)
    used = [_on_arguments(title, each) for title, each in models.items()]

    by_chosen = f"By the method {_title(model)!r}."
    of_mack = "Mack's error is the chain ladder's, with no tail."
    sheets = [
        Sheet("Summary", f"{by_chosen} {of_mack}", _summary(models, request, errors)),
        Sheet(
            "By date",
            f"{by_chosen} Completion is reported over estimate.",
            _by_date(models, request, expected, level, errors),
        ),
        *_triangles(expected, level, averaging),
        Sheet("Pattern", f"{by_chosen} A ratio leads to the next delay, and the last is the tail.", pattern, True),
        Sheet(
            "Run-off", f"{by_chosen} What is expected in each future {labelled.timeline.step}, without a tail.", run_off
        ),
        Sheet(
            "Notes",
            "What was read, left out and assumed.",
            pl.DataFrame({"note": [labelled.describe(), *notes, *used]}),
        ),
    ]
    unnamed = [
        key for key, labels in zip(KEYS, (labelled.locations, labelled.features), strict=True) if labels == ("all",)
    ]
    sheets = [sheet._replace(table=sheet.table.drop(unnamed, strict=False)) for sheet in sheets]
    return workbook(f"Review of {source}", sheets, labelled.timeline.step)
