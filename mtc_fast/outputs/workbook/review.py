"""The workbook of a review: the chosen method's exhibits, with the other methods' estimates beside its own."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from mtc_fast._types import Floats
from mtc_fast.development.ratios import Averaging
from mtc_fast.errors import InputError
from mtc_fast.outputs.workbook.sheets import Sheet, workbook
from mtc_fast.reports.labelled import Labelled
from mtc_fast.results.exhibits import development_table, mack_errors, run_off_table, running_totals
from mtc_fast.results.expected import Expected
from mtc_fast.results.selection import group_exposure, labels_of
from mtc_fast.uncertainty.aggregation import KEYS, Aggregation
from mtc_fast.uncertainty.spread import FEWEST_DATES

_USUAL_INTERVAL = (0.025, 0.975)
# A workbook with more cells in its triangles takes minutes to write and to open.
_MOST_CELLS = 2_000_000
#: The title of the method whose link ratios and Mack's errors every workbook shows.
CHAIN_LADDER = "Chain ladder"


class Compared(NamedTuple):
    """One of the fitted methods that a workbook sets side by side."""

    expected: Expected
    tail: Floats  # the tail factor of each feature
    arguments: dict[str, object]  # the arguments with which its estimator was fitted


def check_size(labelled: Labelled, aggregation: Aggregation) -> None:
    """Refuse an aggregation whose triangles have too many cells for one workbook."""
    locations, features = labels_of(labelled, aggregation).values()
    if len(locations) * len(features) * labelled.counts.n_dates * labelled.counts.n_delays > _MOST_CELLS:
        raise InputError("There are too many series for one workbook. Sum them with --by, or keep some with --select.")


def _on_arguments(title: str, method: Compared) -> str:
    given = [f"{name} {value}" for name, value in method.arguments.items() if value]
    return f"{title} was fitted with {', '.join(given) or 'its defaults'}."


def _bounds(levels: Sequence[float]) -> list[str]:
    return [f"Outstanding, {100 * q:g}% quantile" for q in levels]


def _summary(
    methods: dict[str, Compared], aggregation: Aggregation, levels: tuple[float, ...], errors: Floats
) -> pl.DataFrame:
    chosen, *_ = methods.values()
    table = chosen.expected.outstanding(levels, aggregation, chosen.tail)
    table = table.rename(dict(zip([f"q{q}" for q in levels], _bounds(levels), strict=True)))
    others = {
        f"{title}: outstanding": method.expected.outstanding((), aggregation, method.tail)["outstanding"]
        for title, method in methods.items()
    }
    return table.with_columns(pl.Series("Mack's standard error", errors[..., -1].ravel(), nan_to_null=True), **others)


def _by_date(
    methods: dict[str, Compared], aggregation: Aggregation, levels: tuple[float, ...], errors: Floats
) -> pl.DataFrame:
    chosen, *_ = methods.values()
    result = chosen.expected.nowcast(levels, aggregation, chosen.tail)
    reported = result.reported
    labelled = chosen.expected.fitted.labelled
    columns = {}
    if labelled.exposure is not None:
        columns["exposure"] = np.broadcast_to(group_exposure(labelled, aggregation), reported.shape)
    columns["reported"] = reported
    to_come = chosen.expected.since_first_release
    if to_come is not chosen.expected:
        result = to_come.nowcast(levels, aggregation, chosen.tail)
        columns["before the first report"] = result.reported - reported
        reported = result.reported
    columns["completion"] = reported / np.where(result.estimate != 0, result.estimate, np.nan)
    columns["estimate"] = result.estimate
    columns["outstanding"] = result.estimate - reported
    for name, quantile in zip(_bounds(levels), result.quantiles.values(), strict=True):
        columns[name] = quantile - reported
    columns["Mack's standard error"] = np.zeros_like(reported)
    columns["Mack's standard error"][..., -result.max_delay :] = errors[..., -2::-1]
    for title, method in methods.items():
        columns[f"{title}: estimate"] = method.expected.nowcast((), aggregation, method.tail).estimate
    return chosen.expected.table(aggregation, columns, date=result.dates)


def _triangles(expected: Expected, aggregation: Aggregation, averaging: Averaging) -> list[Sheet]:
    running = running_totals(expected, aggregation)
    dates = expected.fitted.labelled.dates
    ratios = running[..., 1:] / np.where(running[..., :-1] != 0, running[..., :-1], np.nan)
    is_left_out = np.ones(ratios.shape[2:], bool)
    is_left_out[-averaging.n_dates :] = False if averaging.used is None else ~averaging.used
    delays = range(running.shape[-1])
    totals = expected.table(aggregation, {f"Delay {delay}": running[..., delay] for delay in delays}, date=dates)
    links = expected.table(
        aggregation, {f"{delay} to {delay + 1}": ratios[..., delay] for delay in delays[:-1]}, date=dates
    )
    return [
        Sheet("Triangle", f"Running totals by delay, in {expected.fitted.labelled.timeline.step}s.", totals),
        Sheet("Link ratios", "The chain ladder leaves those in grey out of its averages.", links, True, is_left_out),
    ]


def _pattern(chosen: Compared, ladder: Compared, aggregation: Aggregation) -> pl.DataFrame:
    pattern = development_table(chosen.expected, aggregation, chosen.tail)
    if ladder is chosen:
        return pattern
    of_ladder = development_table(ladder.expected, aggregation, ladder.tail)
    return pattern.with_columns(of_ladder["ratio"].alias(f"{CHAIN_LADDER}: ratio"))


def review(
    methods: dict[str, Compared], aggregation: Aggregation, levels: tuple[float, ...], source: str, notes: Sequence[str]
) -> bytes:
    """Return a reserve review as the bytes of an .xlsx file.

    ``methods`` are keyed by title. The chosen one is first, and `CHAIN_LADDER` must be among them.
    """
    title, chosen = next(iter(methods.items()))
    labelled = chosen.expected.fitted.labelled
    step = labelled.timeline.step
    levels = (levels or _USUAL_INTERVAL) if labelled.counts.n_dates >= FEWEST_DATES else ()

    ladder = methods[CHAIN_LADDER]
    averaging = ladder.expected.fitted.method.averaging(labelled.counts, labelled.timeline)
    errors = mack_errors(ladder.expected, aggregation, averaging)
    all_notes = [labelled.describe(), *notes, *map(_on_arguments, methods, methods.values())]

    by_chosen = f"By the method {title!r}."
    captions = {
        "Summary": f"{by_chosen} Mack's error is the chain ladder's, with no tail.",
        "By date": f"{by_chosen} Completion is reported over estimate.",
        "Pattern": f"{by_chosen} A ratio leads to the next delay, and the last is the tail.",
        "Run-off": f"{by_chosen} What is expected in each future {step}, without a tail.",
    }
    sheets = [
        Sheet("Summary", captions["Summary"], _summary(methods, aggregation, levels, errors)),
        Sheet("By date", captions["By date"], _by_date(methods, aggregation, levels, errors)),
        *_triangles(ladder.expected, aggregation, averaging),
        Sheet("Pattern", captions["Pattern"], _pattern(chosen, ladder, aggregation), holds_ratios=True),
        Sheet("Run-off", captions["Run-off"], run_off_table(chosen.expected, aggregation)),
        Sheet("Notes", "What was read, left out and assumed.", pl.DataFrame({"note": all_notes})),
    ]
    unnamed = [key for key, labels in zip(KEYS, labelled.axes, strict=False) if labels == ("all",)]
    sheets = [sheet._replace(table=sheet.table.drop(unnamed, strict=False)) for sheet in sheets]
    return workbook(f"Review of {source}" if source else "Review", sheets, step)
