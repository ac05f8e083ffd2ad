"""The page of a nowcast."""

from collections.abc import Sequence
from typing import Any

from mtc_fast import plots
from mtc_fast.errors import ShortHistoryError
from mtc_fast.models.auto.model import AutoMTC
from mtc_fast.models.base import Model
from mtc_fast.models.mtc import MTC
from mtc_fast.page.explorer import explorer
from mtc_fast.page.parts import bullets, figure, number, page

_OUTER = [0.025, 0.975]
_INNER = [0.25, 0.75]


def _headline(total: dict[str, float], tail: float | str) -> str:
    figures = {"Still to come": number(total["outstanding"])}
    if "q0.025" in total:
        figures["95% interval"] = f"{number(total['q0.025'])} to {number(total['q0.975'])}"
    figures |= {"Reported so far": number(total["reported"]), "Estimated total": number(total["estimate"])}
    items = "".join(f"<div><dt>{name}</dt><dd>{value}</dd></div>" for name, value in figures.items())
    with_tail = "" if tail == 1 else ", with a fitted tail" if tail == "fit" else f", with a tail of {tail}"
    return f'<dl id="outstanding">{items}</dl><p class="quiet">Summed over all dates and series{with_tail}.</p>'


def _method(model: Model[Any]) -> list[str]:
    if not isinstance(model, MTC | AutoMTC):
        return []
    n_shown = min(4, model.factors_.date.shape[1])
    return [
        "<h2>The largest components</h2>",
        '<p class="quiet">The model is a sum of patterns, each with its own course, delays and places.</p>',
        figure(
            "Components", (n_shown, 4), 0.4 + 1.7 * n_shown, lambda axes: plots.components(model, n_shown, axes=axes)
        ),
        *(["<h2>What the method chose</h2>", bullets(model.choices_)] if isinstance(model, AutoMTC) else []),
    ]


def nowcast_page(model: Model[Any], source: str, notes: Sequence[str], window: int = 1, tail: float | str = 1.0) -> str:
    reports = model.reports_
    levels = _OUTER
    intervals, *unfinished = model.notes_
    try:
        total = model.outstanding(levels, [], tail)
    except ShortHistoryError:
        levels = []
        total = model.outstanding(None, [], tail)
        intervals = "There is too little history for intervals."
    # In the total of daily counts, the pattern of weekdays would hide the trend.
    smoothed = 7 if window == 1 and reports.step == "day" and reports.shape[2] >= 28 else window
    course = model.nowcast(levels and levels + _INNER, by=[], window=smoothed)
    sections = [
        _headline(total.row(0, named=True), tail),
        figure("The total", (1, 1), 3.4, lambda axes: plots.nowcast(course, ax=axes[0, 0])),
        explorer(model, levels, window, model.outstanding(levels, None, tail)),
        *_method(model),
    ]
    last = reports.dates[-1]
    notes = [*notes, intervals, *unfinished * (tail == 1)]
    title = f"Nowcast as of {last}" if reports.step == "day" else f"Nowcast through the {reports.step} of {last}"
    return page(title, f"{source} · {type(model).__name__}", sections, reports, notes)
