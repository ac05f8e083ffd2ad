"""The commands that work on a user's files."""

import dataclasses
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import mtc_fast as mtc
from mtc_fast.blocks.cluster import connected
from mtc_fast.cli.arguments import METHODS
from mtc_fast.cli.console import Console
from mtc_fast.cli.output import check_outputs, write_bytes, write_table
from mtc_fast.cli.tables import Request, keys
from mtc_fast.errors import InputError, listing, whole_number
from mtc_fast.io.options import Options
from mtc_fast.io.read import read_reports
from mtc_fast.models.auto.model import AutoMTC
from mtc_fast.models.base import Model
from mtc_fast.models.ladders.chain import ChainLadder
from mtc_fast.models.mtc import MTC
from mtc_fast.models.naive import Naive
from mtc_fast.reports import Reports, unwrap
from mtc_fast.storage.atomic import locked

if TYPE_CHECKING:
    import polars as pl

_DOUBTS_SHOWN = 3


def _options(arguments: Namespace) -> dict[str, Any]:
    given = {field.name: getattr(arguments, field.name, None) for field in dataclasses.fields(Options)}
    given["holidays"] = arguments.holidays
    return {name: value for name, value in given.items() if value is not None}


def _source(arguments: Namespace) -> str:
    return listing([Path(name).name for name in arguments.files], 3)


def _read(arguments: Namespace, console: Console, client: Any = None) -> Reports:
    bounds = arguments.max_delay, arguments.as_of
    with console.progress("Reading") as progress:
        reports = read_reports(
            arguments.files, *bounds, since=arguments.since, client=client, progress=progress, **_options(arguments)
        )
    console.note(*reports.notes)
    console.say(unwrap(reports).describe())
    return reports


def _models(methods: list[str], arguments: Namespace, console: Console) -> dict[str, Model[Any]]:
    if arguments.rank is not None and "mtc" not in methods:
        raise InputError("--rank belongs to --method mtc. Add that, or leave the rank out.")
    if arguments.ladder_window is not None and not any("chain-ladder" in method for method in methods):
        raise InputError("--ladder-window belongs to --method chain-ladder. Add that, or leave the window out.")
    if arguments.graph is not None and not {"auto", "mtc"} & set(methods):
        console.note("The graph is not used: only the methods auto and mtc take one.")
    history = getattr(arguments, "history", None)
    seed = whole_number("--seed", arguments.seed, 0)
    shared = {"graph": arguments.graph, "random_state": seed, "history": history, "n_jobs": arguments.jobs}
    models: dict[str, Model[Any]] = {
        "auto": AutoMTC(**shared),
        "mtc": MTC(**shared) if arguments.rank is None else MTC(arguments.rank, **shared),
        "chain-ladder": ChainLadder(window=arguments.ladder_window, history=history),
        "pooled-chain-ladder": ChainLadder(pooled=True, window=arguments.ladder_window, history=history),
        "naive": Naive(history=history),
    }
    return {method: models[method] for method in methods}


def _on_doubts(doubts: "pl.DataFrame") -> list[str]:
    """How many estimates deserve a look, and the largest of them."""
    if doubts.is_empty():
        return []
    largest = doubts.sort(doubts["estimate"].abs(), descending=True).head(_DOUBTS_SHOWN)
    examples = [f"{location}, {feature}, {date} {reason}" for location, feature, date, _, _, reason in largest.rows()]
    return [f"Estimates in doubt: {len(doubts):,}. The largest: {'; '.join(examples)}. In Python, doubts() lists all."]


def _publish(model: Model[Any], save: str | None, request: Request, arguments: Namespace, console: Console) -> None:
    """Nothing is written until every result has been made."""
    if isinstance(model, AutoMTC):
        for choice in model.choices_:
            console.say(choice)
    frame = request.table(model)
    console.note(*request.notes(model), *_on_doubts(model.doubts()))
    if html := arguments.html:
        from mtc_fast.page.nowcast import nowcast_page

        html = nowcast_page(model, _source(arguments), console.notes, request.window, request.tail)
    if save is not None:
        model.save(save)
        console.say(f"Saved the model to {save}.")
    if html:
        write_bytes(html.encode(), arguments.html)
    write_table(frame, arguments.out)


def nowcast(arguments: Namespace, console: Console) -> None:
    outputs = {"--out": arguments.out, "--html": arguments.html, "--save": arguments.save}
    check_outputs(outputs, [*arguments.files, arguments.graph])
    request = Request.checked(arguments)
    model = _models([arguments.method], arguments, console)[arguments.method]
    with connected(arguments.cluster) as client:
        reports = _read(arguments, console, client)
        request.check_fits(unwrap(reports).counts)
        with console.progress("Fitting") as progress:
            model.fit(reports, progress=progress)
        _publish(model, arguments.save, request, arguments, console)


def update(arguments: Namespace, console: Console) -> None:
    check_outputs({"--out": arguments.out, "--html": arguments.html}, [*arguments.files, arguments.model])
    request = Request.checked(arguments)
    with connected(arguments.cluster) as client, locked(arguments.model):
        model = mtc.load(arguments.model, client=client)
        before = unwrap(model.reports_)
        request.check_fits(before.counts)
        with console.progress("Reading") as progress:
            model.update(arguments.files, as_of=arguments.as_of, progress=progress, **_options(arguments))
        after = unwrap(model.reports_)
        console.note(*after.notes)
        console.say(after.describe())
        _publish(model, None if after.is_same_as(before) else arguments.model, request, arguments, console)


def backtest(arguments: Namespace, console: Console) -> None:
    import polars as pl

    from mtc_fast.page.backtest import backtest_page

    check_outputs({"--out": arguments.out, "--html": arguments.html}, [*arguments.files, arguments.graph])
    models = _models(arguments.method or [method for method in METHODS if method != "mtc"], arguments, console)
    level: dict[str, Any] = {"every": arguments.every, "by": keys(arguments), "window": arguments.window}
    with connected(arguments.cluster) as client:
        reports = _read(arguments, console)
        with console.progress("Replaying") as progress:
            result = mtc.backtest(
                reports, models, arguments.origins, client and client.get_executor(), progress=progress, **level
            )
    ranked = result.overall.drop_nulls("rmse").sort("rmse").select("method", "rmse").rows()
    console.say("RMSE, best first: " + ", ".join(f"{method} {rmse:,.4g}" for method, rmse in ranked) + ".")
    if arguments.html is not None:
        write_bytes(backtest_page(result, reports, _source(arguments), console.notes).encode(), arguments.html)
    overall = result.overall.insert_column(1, pl.lit("all").alias("horizon"))
    write_table(pl.concat([overall, result.by_horizon.cast({"horizon": pl.String})], how="diagonal"), arguments.out)
