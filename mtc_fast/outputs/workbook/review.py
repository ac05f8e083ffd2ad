"""The workbook of a review: the chosen method's exhibits, with the other methods' estimates beside its own."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from mtc_fast._types import Floats
from mtc_fast.development.ratios import Averaging
from mtc_fast.errors import InputError, listing
from mtc_fast.outputs.workbook.sheets import Sheet, workbook
from mtc_fast.reports.labelled import Labelled, provenance_of, valuation_day
from mtc_fast.reports.schedule import LEVEL
from mtc_fast.results.exhibits import (
    averaged_ratios,
    development_table,
    expected_losses,
    exposure_in_use,
    mack_errors,
    run_off_table,
    running_totals,
)
from mtc_fast.results.expected import Expected
from mtc_fast.results.selection import group_exposure, labels_of
from mtc_fast.results.triangle_notes import no_losses_note
from mtc_fast.timeline import as_dates
from mtc_fast.uncertainty.aggregation import KEYS, Aggregation
from mtc_fast.uncertainty.spread import FEWEST_DATES

_MACK = "Mack's standard error"
_EARLIER = "before the first report"
# Totals that usually lie between these multiples of an amount of exposure are taken for loss ratios.
_LOSS_RATIOS = (0.05, 5.0)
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
    arguments = method.arguments | {"random_state": method.arguments.get("random_state") or None}  # 0 is the default
    given = [f"{name} {value}" for name, value in arguments.items() if value is not None and value is not False]
    return f"{title} was fitted with {', '.join(given) or 'its defaults'}."


def _on_tails(methods: dict[str, Compared]) -> list[str]:
    """Tell of the tails that differ from the chosen method's, as fitted ones do where the ratios differ."""
    chosen, *_ = methods.values()
    return [
        f"{title} has the tail factor {listing([f'{factor:.4f}' for factor in method.tail], 12)}."
        for title, method in methods.items()
        if not np.allclose(method.tail, chosen.tail, rtol=0, atol=1e-4)
    ]


def _bounds(levels: Sequence[float]) -> list[str]:
    return [f"Outstanding, {100 * q:g}% quantile" for q in levels]


class _Review(NamedTuple):
    """What the sheets are made from."""

    methods: dict[str, Compared]
    levels: tuple[float, ...]
    averaging: Averaging  # the chain ladder's
    of_exposure: str  # the name of a final total over its exposure

    @property
    def chosen(self) -> Compared:
        return next(iter(self.methods.values()))

    def mack_errors(self, aggregation: Aggregation) -> Floats:
        return mack_errors(self.methods[CHAIN_LADDER].expected, aggregation, self.averaging)


def _name_per_exposure(chosen: Compared, aggregation: Aggregation) -> str:
    """Name a final total over its exposure: a loss ratio if that is a premium, and otherwise a cost for each unit."""
    labelled = chosen.expected.fitted.labelled
    if labelled.exposure is None or labelled.exposure.kind == LEVEL:
        return "per unit of exposure"
    rates = chosen.expected.nowcast((), aggregation, chosen.tail).estimate / group_exposure(labelled, aggregation)
    sizes = np.abs(rates)[np.abs(rates) > 0]
    usual = np.median(sizes) if sizes.size else 0
    return "loss ratio" if _LOSS_RATIOS[0] < usual < _LOSS_RATIOS[1] else "per unit of exposure"


def _by_exposure(review: _Review, aggregation: Aggregation, estimate: Floats, in_all: bool) -> dict[str, Floats]:
    """Give the exposure and what is measured by it, for each date or ``in_all``. ``estimate`` is by date."""
    labelled = review.chosen.expected.fitted.labelled
    if labelled.exposure is None:
        return {}
    exposure = np.broadcast_to(exposure_in_use(review.chosen.expected, aggregation), estimate.shape)
    amounts = {f"ultimate {review.of_exposure}": estimate}
    for title, method in review.methods.items():
        if (expected := expected_losses(method.expected, aggregation, method.tail)) is not None:
            amounts[f"{title}: expected {review.of_exposure}"] = expected
    if not in_all:
        return {"exposure": exposure} | {name: each / exposure for name, each in amounts.items()}
    columns = {"exposure": np.where(np.isnan(exposure) & (estimate == 0), 0, exposure).sum(axis=-1, keepdims=True)}
    is_one_series = math.prod(aggregation.shape(labelled.counts.n_locations)) == labelled.counts.n_series
    for name, each in amounts.items():
        is_known = ~np.isnan(each + exposure)
        units = np.sum(exposure, axis=-1, where=is_known, keepdims=True)
        is_whole = np.all(is_known | (estimate == 0), axis=-1, keepdims=True)
        is_shown = (units > 0) & (is_whole | is_one_series)  # a sum's unknown date would hide its other series too
        columns[name] = np.sum(each, axis=-1, where=is_known, keepdims=True) / np.where(is_shown, units, np.nan)
    return columns


def _summary(review: _Review, aggregation: Aggregation) -> pl.DataFrame:
    chosen = review.chosen
    table = chosen.expected.outstanding(review.levels, aggregation, chosen.tail)
    table = table.rename(dict(zip([f"q{q}" for q in review.levels], _bounds(review.levels), strict=True)))
    columns = {_MACK: review.mack_errors(aggregation)[..., -1]}
    for title, method in review.methods.items():
        outstanding = method.expected.outstanding((), aggregation, method.tail)["outstanding"]
        columns[f"{title}: outstanding"] = outstanding.to_numpy()
    estimate = chosen.expected.nowcast((), aggregation, chosen.tail).estimate
    columns |= _by_exposure(review, aggregation, estimate, in_all=True)
    return table.with_columns(pl.Series(name, each.ravel(), nan_to_null=True) for name, each in columns.items())


def _dated(expected: Expected, aggregation: Aggregation, columns: dict[str, Floats]) -> pl.DataFrame:
    """Tabulate arrays (location, feature, date), without the vacant steps."""
    labelled = expected.fitted.labelled
    is_shown = ~labelled.is_vacant
    shown = {name: each[..., is_shown] for name, each in columns.items()}
    return expected.table(aggregation, shown, date=labelled.dates[is_shown])


def _by_date(review: _Review, aggregation: Aggregation) -> pl.DataFrame:
    chosen = review.chosen
    result = chosen.expected.nowcast(review.levels, aggregation, chosen.tail)
    reported = result.reported
    by_exposure = _by_exposure(review, aggregation, result.estimate, in_all=False)
    columns = {name: by_exposure.pop(name) for name in list(by_exposure)[:1]} | {"reported": reported}
    to_come = chosen.expected.since_first_release
    if to_come is not chosen.expected:
        result = to_come.nowcast(review.levels, aggregation, chosen.tail)
        columns[_EARLIER] = result.reported - reported
        reported = result.reported
    columns["completion"] = reported / np.where(result.estimate != 0, result.estimate, np.nan)
    columns["estimate"] = result.estimate
    columns["outstanding"] = result.estimate - reported
    for name, quantile in zip(_bounds(review.levels), result.quantiles.values(), strict=True):
        columns[name] = quantile - reported
    # A complete date has no error, unless a tail or unknown cells leave something of it that Mack does not see.
    columns[_MACK] = np.where(columns["outstanding"] == 0, 0, np.nan)
    columns[_MACK][..., -result.max_delay :] = review.mack_errors(aggregation)[..., -2::-1]
    for title, method in review.methods.items():
        columns[f"{title}: estimate"] = method.expected.nowcast((), aggregation, method.tail).estimate
    return _dated(chosen.expected, aggregation, columns | by_exposure)


def _total_of_dates(by_date: pl.DataFrame, total: dict[str, Any]) -> dict[str, Any]:
    """Complete the summary's total with the sums of the columns that only the dates have."""
    sums = {name: by_date[name].sum() for name in by_date.columns if name.endswith(": estimate") or name == _EARLIER}
    completion = 1 - total["outstanding"] / total["estimate"] if total["estimate"] else None
    return total | sums | {"completion": completion}


def _triangles(expected: Expected, aggregation: Aggregation, averaging: Averaging) -> list[Sheet]:
    running = running_totals(expected, aggregation)
    is_shown = ~expected.fitted.labelled.is_vacant
    ratios = running[..., 1:] / np.where(running[..., :-1] != 0, running[..., :-1], np.nan)
    is_left_out = ~averaged_ratios(expected, aggregation, averaging)[:, :, is_shown].reshape(-1, ratios.shape[-1])
    delays = range(running.shape[-1])
    totals = _dated(expected, aggregation, {f"Delay {delay}": running[..., delay] for delay in delays})
    links = _dated(expected, aggregation, {f"{delay} to {delay + 1}": ratios[..., delay] for delay in delays[:-1]})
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


def _total(review: _Review, aggregation: Aggregation, summary: pl.DataFrame) -> dict[str, Any] | None:
    """Give the summary of all groups together, or None if they hold several columns of counts, which do not add up."""
    if summary.height == 1:
        return summary.row(0, named=True)
    labelled = review.chosen.expected.fitted.labelled
    columns = provenance_of(labelled).options.count
    shown = {feature.rpartition("/")[2] for feature in labels_of(labelled, aggregation)["features"]}
    if len(shown & set(columns)) > 1:
        return None
    return _summary(review, aggregation.over_all()).row(0, named=True)


def _amounts(review: _Review, aggregation: Aggregation, by_chosen: str) -> tuple[Sheet, Sheet, Sheet]:
    """Return the sheets that add up to the same reserve: the summary, the dates and the run-off."""
    chosen = review.chosen
    summary = _summary(review, aggregation)
    by_date = _by_date(review, aggregation)
    run_off = run_off_table(chosen.expected, aggregation, chosen.tail, with_gaps=True)
    total = _total(review, aggregation, summary)
    on_mack = "Mack's error is the chain ladder's, with no tail."
    on_run_off = f"What is expected in each future {chosen.expected.fitted.labelled.timeline.step}."
    if chosen.expected.filled is not None or (chosen.tail != 1).any():
        on_run_off += " The first also holds what is overdue."
    return (
        Sheet("Summary", f"{by_chosen} {on_mack}", summary, total=total if summary.height > 1 else None),
        Sheet(
            "By date",
            f"{by_chosen} Completion is reported over estimate.",
            by_date,
            total=total and _total_of_dates(by_date, total),
        ),
        Sheet("Run-off", f"{by_chosen} {on_run_off}", run_off, total=total and {"expected": run_off["expected"].sum()}),
    )


def review(
    methods: dict[str, Compared], aggregation: Aggregation, levels: tuple[float, ...], source: str, notes: Sequence[str]
) -> bytes:
    """Return a reserve review as the bytes of an .xlsx file.

    ``methods`` are keyed by title. The chosen one is first, and `CHAIN_LADDER` must be among them.
    """
    title, chosen = next(iter(methods.items()))
    labelled = chosen.expected.fitted.labelled
    levels = (levels or _USUAL_INTERVAL) if labelled.counts.n_dates >= FEWEST_DATES else ()
    ladder = methods[CHAIN_LADDER]
    of_ladder = ladder.expected.fitted
    averaging = of_ladder.method.averaging(labelled.counts, of_ladder.context)
    valued = f"Valued at {as_dates(valuation_day(labelled))}"
    all_notes = [f"{valued}.", labelled.describe(), *notes]
    for method in methods.values():
        all_notes += method.expected.fitted.method.notes(labelled.counts, method.expected.fitted.context)
    rivals = {title: no_losses_note(method.expected.fitted) for title, method in list(methods.items())[1:]}
    all_notes += [f"{title}: {note}" for title, note in rivals.items() if note]
    all_notes += [*map(_on_arguments, methods, methods.values()), *_on_tails(methods)]

    by_chosen = f"{valued}, by the method {title!r}."
    made_from = _Review(methods, levels, averaging, _name_per_exposure(chosen, aggregation))
    summary, by_date, run_off = _amounts(made_from, aggregation, by_chosen)
    on_pattern = f"{by_chosen} A ratio leads to the next delay, and the last is the tail."
    sheets = [
        summary,
        by_date,
        *_triangles(ladder.expected, aggregation, averaging),
        Sheet("Pattern", on_pattern, _pattern(chosen, ladder, aggregation), holds_ratios=True),
        run_off,
        Sheet("Notes", "What was read, left out and assumed.", pl.DataFrame({"note": list(dict.fromkeys(all_notes))})),
    ]
    unnamed = [key for key, labels in zip(KEYS, labelled.axes, strict=False) if labels == ("all",)]
    sheets = [sheet._replace(table=sheet.table.drop(unnamed, strict=False)) for sheet in sheets]
    return workbook(f"Review of {source}" if source else "Review", sheets, labelled.timeline.step)
