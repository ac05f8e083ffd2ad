"""The commands that work on a user's files."""

import dataclasses
from argparse import Namespace
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import mtc_fast as mtc
from mtc_fast.blocks.cluster import connected
from mtc_fast.cli import idle, methods, tables
from mtc_fast.cli.console import Console
from mtc_fast.cli.formats import is_workbook
from mtc_fast.cli.options import ResultOptions, keys, selection, split_at_commas
from mtc_fast.cli.output import check_outputs, check_previous, write_bytes, write_table
from mtc_fast.errors import InputError, listing
from mtc_fast.fits.answers import keeping_answers
from mtc_fast.io.read import read_reports
from mtc_fast.kernels.threads import threads
from mtc_fast.methods.auto.model import AutoMTC
from mtc_fast.models.base import Model, fitted_of, save_keeping, title_of
from mtc_fast.models.parts import Parts
from mtc_fast.reports import Reports, unwrap
from mtc_fast.reports.options import Options
from mtc_fast.results.notes import notes_on
from mtc_fast.results.selection import checked_aggregation
from mtc_fast.storage.archive import is_model
from mtc_fast.storage.locks import locked

if TYPE_CHECKING:
    import polars as pl

_Command: TypeAlias = Callable[[Namespace, Console], None]

_DOUBTS_SHOWN = 3
_USUAL_RIVALS = ("auto", "chain-ladder", "pooled-chain-ladder", "naive")


def _options(arguments: Namespace) -> dict[str, Any]:
    given = {field.name: getattr(arguments, field.name, None) for field in dataclasses.fields(Options)}
    given["holidays"] = arguments.holidays
    return {name: value for name, value in given.items() if value is not None}


def _source(arguments: Namespace) -> str:
    return listing([Path(name).name for name in arguments.files], 3)


def _inputs(arguments: Namespace) -> list[str | None]:
    exposure = arguments.exposure if arguments.exposure and Path(arguments.exposure).exists() else None
    groups = [name for name in arguments.groups or () if Path(name).exists()]
    loss_ratios = arguments.loss_ratio if isinstance(arguments.loss_ratio, str) else None
    return [*arguments.files, getattr(arguments, "graph", None), exposure, *groups, loss_ratios, arguments.past]


def _read(arguments: Namespace, console: Console, client: Any = None) -> Reports:
    bounds = arguments.max_delay, arguments.as_of
    with console.progress("Reading") as progress:
        reports = read_reports(
            arguments.files, *bounds, since=arguments.since, client=client, progress=progress, **_options(arguments)
        )
    console.note(*reports.notes)
    console.say(unwrap(reports).describe())
    return reports


def _names_a_model(arguments: Namespace) -> bool:
    if len(arguments.files) > 1 and any(map(is_model, arguments.files)):
        raise InputError("A saved model stands alone. To give it new reports, run: mtc-fast update MODEL FILE")
    return is_model(arguments.files[0])


def _load(path: str, arguments: Namespace, client: Any) -> Model[Any]:
    model = mtc.load(path, client=client)
    if arguments.jobs is not None:
        model.n_jobs = arguments.jobs  # for this run: the file keeps the arguments of the fit
    return model


def _saved(arguments: Namespace, settled: list[str], console: Console, client: Any = None) -> Model[Any]:
    """Load the saved model that was given in place of reports.

    Reading options and the ``settled`` ones are refused, since they were fixed when it was fitted.
    """
    given = _options(arguments)
    beside = {name: value for name, value in given.items() if name in ("exposure", "exposure_kind", "groups")}
    if "exposure" in given and "sum_over" in given:
        beside["sum_over"] = given["sum_over"]
    reading = [name for name in given if name not in beside]
    idle.check_not_settled(["max_delay", "as_of", "since", *settled, *reading], arguments)
    model = _load(arguments.files[0], arguments, client)
    if beside:
        model.update(None, **beside)
    console.note(*model.reports_.notes)
    console.say(unwrap(model.reports_).describe())
    return model


def _with_rivals(names: list[str], arguments: Namespace) -> list[str]:
    """Return the method names, followed by a workbook's rivals if one is written, since those take options too."""
    return [*names, *(methods.rivals(arguments, has_exposure=False) if is_workbook(arguments.out) else [])]


def _say_unused(fitted: list[str], reports: Reports, arguments: Namespace, console: Console) -> None:
    for note in idle.on_unused(fitted, unwrap(reports).timeline.step, arguments):
        console.say(note)


def _command(run: _Command) -> _Command:
    """Wrap a command in what all share: the limit on threads, and notes on repeated options."""

    @wraps(run)
    def command(arguments: Namespace, console: Console) -> None:
        if arguments.jobs == 0:
            raise InputError("--jobs must be a number of threads, or -1 for every core, not 0.")
        for note in idle.on_repeats(arguments.words):
            console.say(note)
        with threads(arguments.jobs):
            run(arguments, console)

    return command


def _on_doubts(doubts: "pl.DataFrame") -> list[str]:
    """Return a note on how many estimates are in doubt, with the most serious, if there are any."""
    if doubts.is_empty():
        return []
    worst = doubts.head(_DOUBTS_SHOWN).rows()
    examples = "; ".join(f"{', '.join([*labels, str(date)])} {reason}" for *labels, date, _, _, reason in worst)
    return [f"Estimates in doubt: {len(doubts):,}. The most serious: {examples}. --doubts lists all."]


def _workbook(model: Model[Any], asked: ResultOptions, arguments: Namespace, console: Console) -> bytes:
    names = methods.rivals(arguments, unwrap(model.reports_).exposure is not None)
    rivals = [methods.estimator(name, arguments) for name in names]
    content = model.workbook(
        None,
        asked.quantiles,
        asked.by,
        select=asked.select,
        tail=asked.tail,
        rivals=[rival for rival in rivals if title_of(rival) != title_of(model)],
        source=_source(arguments),
        notes=console.notes,
    )
    assert content is not None
    return content


def _publish(
    model: Model[Any], asked: ResultOptions, arguments: Namespace, console: Console, save: Callable[[], None]
) -> None:
    """Put every query, and only then save the model and write the files, so that a refused query writes nothing."""
    if isinstance(model, AutoMTC):
        for choice in model.choices_:
            console.say(choice)
    table = None if is_workbook(arguments.out) else tables.table(model, asked)
    intervals, *others = notes_on(fitted_of(model), asked.tail)
    has_intervals = asked.quantiles or asked.samples or asked.trend or table is None
    console.note(*([intervals] if has_intervals else []), *others)
    tell = console.note if table is None else console.say  # a workbook has no list of doubts, and a page has its own
    for note in _on_doubts(model.doubts(asked.by, select=asked.select)):
        tell(note)

    files = {}
    if table is None:
        files[arguments.out] = _workbook(model, asked, arguments, console)
    if arguments.html is not None:
        options = {"tail": asked.tail, "forecast": asked.forecast, "past": asked.past, **asked.chosen}
        options |= {"total": asked.total, "title": arguments.title}
        html = model.page(
            None, asked.by, asked.window, asked.quantiles, source=_source(arguments), notes=console.notes, **options
        )
        files[arguments.html] = str(html).encode()
    save()
    for name, content in files.items():
        write_bytes(content, name)
    if table is not None:
        write_table(table, arguments.out)


@_command
def nowcast(arguments: Namespace, console: Console) -> None:
    """Fit a model to the reports, or load a saved one, and write its results."""
    check_outputs({"--out": arguments.out, "--html": arguments.html, "--save": arguments.save}, _inputs(arguments))
    asked = ResultOptions.checked(arguments)

    def save() -> None:
        if arguments.save is not None:
            model.save(arguments.save)
            console.say(f"Saved the model to {arguments.save}.")

    with connected(arguments.cluster) as client:
        if _names_a_model(arguments):
            settled = ["method", "history", "graph", *([] if is_workbook(arguments.out) else methods.OWNERS)]
            model = _saved(arguments, settled, console, client)
            idle.check_rivals_take(model, arguments)
            _say_unused([], model.reports_, arguments, console)
            asked = asked.fitted_to(unwrap(model.reports_), arguments.window is not None)
        else:
            fitted = _with_rivals([arguments.method or "auto"], arguments)
            methods.check_owners(fitted, arguments)
            model = methods.estimator(fitted[0], arguments)
            reports = _read(arguments, console, client)
            _say_unused(fitted, reports, arguments, console)
            asked = asked.fitted_to(unwrap(reports), arguments.window is not None)
            with console.progress("Fitting") as progress:
                model.fit(reports, progress=progress)
        with keeping_answers(fitted_of(model)):
            _publish(model, asked, arguments, console, save)


@_command
def update(arguments: Namespace, console: Console) -> None:
    """Add new reports to a saved model under its lock, keep the old file, and write the results."""
    previous = f"{arguments.model}.previous"
    outputs = {"--out": arguments.out, "--html": arguments.html}
    check_outputs(outputs, [*_inputs(arguments), arguments.model, previous])
    check_previous(previous, arguments.model, _inputs(arguments))
    asked = ResultOptions.checked(arguments)

    def save() -> None:
        if not after.holds_the_same(before):
            if Path(previous).is_symlink():
                console.note(f"{previous} was a link, and is replaced. The file that it led to is left as it is.")
                Path(previous).unlink()
            save_keeping(model, arguments.model, previous)
            console.say(f"Saved the model to {arguments.model}, and kept the one before as {previous}.")

    with connected(arguments.cluster) as client, locked(arguments.model):
        model = _load(arguments.model, arguments, client)
        before = unwrap(model.reports_)
        with console.progress("Reading") as progress:
            model.update(arguments.files, as_of=arguments.as_of, progress=progress, **_options(arguments))
        after = unwrap(model.reports_)
        console.note(*after.notes)
        console.say(after.describe())
        _say_unused([], model.reports_, arguments, console)
        with keeping_answers(fitted_of(model)):
            _publish(model, asked.fitted_to(after, arguments.window is not None), arguments, console, save)


@_command
def backtest(arguments: Namespace, console: Console) -> None:
    """Score methods at past forecast origins of the reports, and write the scores."""
    import polars as pl

    from mtc_fast.outputs.page.backtest import backtest_page

    if is_workbook(arguments.out):
        raise InputError("A backtest writes no workbook. Choose a .csv file, which Excel opens.")
    check_outputs({"--out": arguments.out, "--html": arguments.html}, _inputs(arguments))
    names = arguments.method or list(_USUAL_RIVALS)
    methods.check_owners(names, arguments)
    models = {name: methods.estimator(name, arguments) for name in names}
    options: dict[str, Any] = {"every": arguments.every, "by": keys(arguments), "forecast": arguments.forecast}
    options |= {"window": 1 if arguments.window is None else arguments.window, "past": arguments.past}
    with connected(arguments.cluster) as client:
        reports = _saved(arguments, [], console).reports_ if _names_a_model(arguments) else _read(arguments, console)
        _say_unused(names, reports, arguments, console)
        options["select"] = split_at_commas(selection(arguments.select), unwrap(reports))
        with console.progress("Replaying") as progress:
            result = mtc.backtest(
                reports, models, arguments.origins, client and client.get_executor(), progress=progress, **options
            )
    ranked = result.overall.drop_nulls("rmse").sort("rmse").select("method", "rmse").rows()
    console.say("RMSE, best first: " + ", ".join(f"{method} {rmse:,.4g}" for method, rmse in ranked) + ".")
    if arguments.html is not None:
        scored = checked_aggregation(unwrap(reports), options["by"], options["window"], options["select"])
        html = backtest_page(result, reports, scored, _source(arguments), console.notes, arguments.title)
        write_bytes(html.encode(), arguments.html)
    parts = [
        result.overall.insert_column(1, pl.lit("all").alias("horizon")),
        result.by_horizon.cast({"horizon": pl.String}),
    ]
    if result.forecasts is not None:
        parts.append(result.forecasts.with_columns(horizon=pl.format("{} ahead", "horizon")))
    write_table(Parts([pl.concat(parts, how="diagonal")]), arguments.out)
