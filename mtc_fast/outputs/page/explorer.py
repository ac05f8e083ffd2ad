"""The page's series explorer: the numbers of all series, packed for the scripts that show them."""

import json
from collections.abc import Sequence
from html import escape
from string import Template
from typing import Any

import numpy as np

from mtc_fast._types import Array
from mtc_fast.outputs.page import captions
from mtc_fast.outputs.page.leading import MOST_CARDS
from mtc_fast.outputs.page.numbers import packed
from mtc_fast.outputs.page.parts import as_html, asset
from mtc_fast.outputs.page.views import AHEAD, SUMMARY, PageOptions, View, first_numbers
from mtc_fast.reports.labelled import Labelled
from mtc_fast.results.doubts import REASONS
from mtc_fast.uncertainty.aggregation import Aggregation

# Series are packed in chunks of this many. The browser unpacks a chunk when one of its series is opened.
_CHUNK = 512
# They form one module, in which each uses only those before it.
_SCRIPTS = ("numbers.js", "series.js", "download.js", "chart.js", "panel.js", "list.js", "navigation.js")


def _rows(values: Array) -> Array:
    return values.reshape(-1, values.shape[-1])


def _course(name: str, length: int, n_dates: int) -> dict[str, Any]:
    """Say where a course lies among the chart's dates, of which ``n_dates`` are not in the future."""
    first = n_dates if name.startswith(AHEAD) else n_dates - length
    return {"name": name.removeprefix(AHEAD), "first": first, "length": length}


def _labels(view: View, is_listed: bool) -> dict[str, Any]:
    return {
        "key": view.key,
        "places": view.places,
        "features": view.features,
        "suffix": view.suffix,
        "isListed": is_listed,
    }


def _doubts(labelled: Labelled, views: Sequence[View]) -> list[tuple[int, str, int]]:
    """List each doubt's series, date and reason. Within a view, the most serious is first."""
    rows: list[tuple[int, str, int]] = []
    for first, view in zip(first_numbers(views), views, strict=True):
        dates = captions.date_texts(labelled, view.doubts.dates)
        rows += zip((first + view.doubts.groups).tolist(), dates, view.doubts.reasons.tolist(), strict=True)
    return rows


def _data(labelled: Labelled, views: Sequence[View], asked: PageOptions, unit: str, change: str) -> dict[str, Any]:
    courses = views[0].courses
    n_dates = courses["reported"].shape[-1]
    steps = labelled.counts.n_dates + np.arange(-n_dates, asked.n_ahead)
    rows = np.vstack([np.hstack([_rows(view.courses[name]) for name in courses]) for view in views])
    pairs = zip(asked.levels[: len(asked.levels) // 2], asked.levels[::-1], strict=False)
    has_all_cards = len(views) > 1 and views[0].n_series <= MOST_CARDS  # then the totals need no rows in the table
    return {
        "dates": captions.date_texts(labelled, steps),
        "newest": n_dates - 1,
        "nComplete": n_dates - labelled.counts.max_delay if (asked.tail == 1).all() else 0,
        "step": labelled.timeline.step,
        "unit": unit,
        "change": change,
        "levels": [f"q{level}" for level in asked.levels],
        "bands": [{"low": f"q{low}", "high": f"q{high}", "title": captions.band(low, high)} for low, high in pairs],
        "views": [_labels(view, is_listed=n > 0 or not has_all_cards) for n, view in enumerate(views)],
        "reasons": REASONS,
        "doubts": _doubts(labelled, views),
        "columns": SUMMARY,
        "summary": packed(np.vstack([_rows(view.summary) for view in views])),
        "courses": [_course(name, values.shape[-1], n_dates) for name, values in courses.items()],
        "chunk": _CHUNK,
        "series": [packed(rows[first : first + _CHUNK]) for first in range(0, len(rows), _CHUNK)],
    }


def explorer(
    labelled: Labelled, aggregation: Aggregation, views: Sequence[View], asked: PageOptions, change: str, leading: str
) -> str:
    """Return the explorer's HTML, with its data and scripts. ``leading`` is HTML that stands before the chart."""
    unit = captions.unit_now(labelled, aggregation)
    # No label can end the script element, or begin a comment in it, once "<" is written as an escape.
    text = json.dumps(_data(labelled, views, asked, unit, change), separators=(",", ":")).replace("<", "\\u003c")
    return Template(asset("explorer.html")).substitute(
        data=text,
        script="\n".join(map(asset, _SCRIPTS)),
        leading=leading,
        unit=escape(unit),
        newest=as_html(f"{unit}. {captions.newest_period(labelled, aggregation.window)}."),
    )
