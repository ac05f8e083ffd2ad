"""The page of a nowcast."""

import math
from collections.abc import Sequence
from html import escape
from typing import Any

import numpy as np

from mtc_fast import plots
from mtc_fast.errors import InputError
from mtc_fast.outputs.page import leading
from mtc_fast.outputs.page.explorer import explorer
from mtc_fast.outputs.page.parts import bullets, figure, page
from mtc_fast.outputs.page.views import PageOptions, n_shown, trend_window, view
from mtc_fast.reports import Reports
from mtc_fast.results.expected import Expected
from mtc_fast.results.selection import labels_of
from mtc_fast.timeline import as_dates
from mtc_fast.uncertainty.aggregation import Aggregation
from mtc_fast.uncertainty.spread import FEWEST_DATES

_USUAL_LEVELS = (0.025, 0.25, 0.75, 0.975)
# With more series than this, only the outer band is drawn, to keep the page small enough to email.
_MANY_SERIES = 10_000
# A page with more values than this is refused, since a browser holds them in memory.
_MOST_VALUES = 60_000_000
_MOST_COMPONENTS = 4


def bands(expected: Expected, aggregation: Aggregation, quantiles: Sequence[float]) -> tuple[float, ...]:
    """Choose the quantile levels of the bands: the outermost opposite pair, and the pair that holds about half."""
    if expected.counts.n_dates < FEWEST_DATES:
        return ()
    given = quantiles if len(quantiles) > 1 else _USUAL_LEVELS
    outer, *inner = zip(given[: len(given) // 2], given[::-1], strict=False)
    if not inner or math.prod(aggregation.shape(expected.counts.n_locations)) > _MANY_SERIES:
        return outer
    return outer[0], *min(inner, key=lambda pair: abs(pair[1] - pair[0] - 0.5)), outer[1]


def _method(model: Any, n_series: int) -> list[str]:
    sections = []
    if hasattr(type(model), "choices_"):
        sections += ["<h2>What the method chose</h2>", bullets(model.choices_)]
    if hasattr(type(model), "factors_") and n_series > 1:
        n_rows = min(_MOST_COMPONENTS, model.factors_.date.shape[1])
        drawn = figure(
            "Components", (n_rows, 4), 0.4 + 1.7 * n_rows, lambda axes: plots.components(model, n_rows, axes=axes)
        )
        sections.append(
            "<details><summary>The largest components</summary>"
            f'<p class="quiet">The model is a sum of patterns, each with its own course, delays and places.</p>'
            f"{drawn}</details>"
        )
    return sections


def _newest_period(expected: Expected, aggregation: Aggregation) -> tuple[str, str]:
    """Return the heading of the newest period, and a sentence that says what its figures are."""
    labelled = expected.fitted.labelled
    step = labelled.timeline.step
    last = labelled.dates[-1]
    if aggregation.window > 1:
        name = f"The {aggregation.window} {step}s through {last}"
    else:
        name = f"The newest {step}, {last.astype('M8[Y]') if step == 'year' else last}"
    sentence = (
        "Estimated final totals" if aggregation.per is None else f"Estimated final rates per {aggregation.per:,.10g}"
    )
    for key, labels, chosen in zip(
        ("location", "feature"),
        (labelled.locations, labelled.features),
        (aggregation.locations, aggregation.features),
        strict=False,
    ):
        n_summed = len(labels) if chosen is None else np.count_nonzero(chosen)
        if n_summed > 1 and (key == "location" or key not in aggregation.by):
            sentence += f", over {'all' if chosen is None else 'the selected'} {n_summed:,} {key}s"
    if window := trend_window(expected, aggregation.window):
        span = f"{window} {step}s" if window > 1 else step
        return name, f"{sentence}. A change sets the latest {span} against the {span} before."
    return name, f"{sentence}."


def nowcast_page(
    model: Any, expected: Expected, aggregation: Aggregation, asked: PageOptions, source: str, notes: Sequence[str]
) -> str:
    """Return the HTML page of a nowcast: its cards, lists, series explorer and notes."""
    labelled = expected.fitted.labelled
    counts = expected.counts
    locations, features = labels_of(labelled, aggregation).values()
    n_dates = n_shown(expected, aggregation.window)
    if len(locations) * len(features) * (3 * n_dates + 3 * counts.max_delay) > _MOST_VALUES:
        raise InputError(
            f"{len(locations) * len(features):,} series are too many for one page. "
            "Sum them with --by, keep some with --select, or leave --html out."
        )
    views = [view(expected, aggregation, asked)]
    if len(locations) > 1:
        views.insert(0, view(expected, aggregation.over_locations(), asked))

    band = f"{100 * (asked.levels[-1] - asked.levels[0]):.3g}%" if asked.levels else ""
    days = labelled.timeline.days(np.arange(counts.n_dates - n_dates, counts.n_dates + asked.n_ahead))
    step = labelled.timeline.step
    facts = {
        "dates": as_dates(days).astype("M8[Y]" if step == "year" else "M8[D]").astype(str).tolist(),
        "levels": [[f"q{quantile_level}", quantile_level] for quantile_level in asked.levels],
        "step": step,
        "delays": counts.max_delay,
        "isScored": bool((asked.tail == 1).all()),  # with a tail, no date is ever complete
    }
    name, sentence = _newest_period(expected, aggregation)
    lists = f'<div id="lists">{leading.rising(views)}{leading.in_doubt(expected, aggregation, views)}</div>'
    sections = [
        f'<h2>{name}</h2><p class="quiet">{escape(sentence)}</p>',
        leading.cards(views, band),
        explorer(views, lists, facts),
        *_method(model, counts.n_series),
    ]
    last = labelled.dates[-1]
    titles = {"day": f"Nowcast as of {last}", "year": f"Nowcast through {last.astype('M8[Y]')}"}
    title = titles.get(step, f"Nowcast through the {step} of {last}")
    subtitle = " · ".join(filter(None, [source, type(model).__name__]))
    return page(title, subtitle, sections, Reports(labelled), notes)
