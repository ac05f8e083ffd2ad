"""The page of a nowcast."""

import math
from collections.abc import Sequence
from html import escape
from typing import Any

from mtc_fast import plots
from mtc_fast.errors import InputError, held_warnings, warn
from mtc_fast.fits.anomalies import warn_of_latest
from mtc_fast.outputs.page import captions, leading
from mtc_fast.outputs.page.explorer import explorer
from mtc_fast.outputs.page.parts import as_html, bullets, figure, page
from mtc_fast.outputs.page.terms import glossary
from mtc_fast.outputs.page.views import PageOptions, all_views, n_shown, trend_window
from mtc_fast.reports import Reports
from mtc_fast.results.expected import Expected
from mtc_fast.results.selection import labels_of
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


def _method(model: Any, n_series: int, aggregation: Aggregation) -> list[str]:
    """Return the sections on the method. Its components name single series, so a page that hides any has none."""
    shows_all = aggregation.keeps_series and aggregation.locations is None and aggregation.features is None
    sections = []
    if hasattr(type(model), "choices_"):
        sections += ["<h2>What the method chose</h2>", bullets(model.choices_)]
    if hasattr(type(model), "factors_") and n_series > 1 and shows_all:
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


def nowcast_page(
    model: Any,
    expected: Expected,
    aggregation: Aggregation,
    asked: PageOptions,
    title: str | None,
    source: str,
    notes: Sequence[str],
) -> str:
    """Return the HTML page of a nowcast: its cards, lists, series explorer, glossary and notes."""
    labelled = expected.fitted.labelled
    counts = expected.counts
    locations, features = labels_of(labelled, aggregation).values()
    n_dates = n_shown(expected, aggregation.window)
    if len(locations) * len(features) * (3 * n_dates + 3 * counts.max_delay) > _MOST_VALUES:
        raise InputError(
            f"{len(locations) * len(features):,} series are too many for one page. "
            "Sum them with --by, keep some with --select, or leave --html out."
        )
    with held_warnings() as held:
        views = all_views(expected, aggregation, asked)
    for warning in held:
        warn(str(warning), type(warning))

    band = captions.band(asked.levels[0], asked.levels[-1]) if asked.levels else ""
    unit = captions.unit_now(labelled, aggregation)
    period = captions.newest_period(labelled, aggregation.window)
    of_trend = trend_window(expected, aggregation.window, asked)
    scope = captions.scope(labelled, aggregation, of_trend, asked.tail)
    change = captions.change(labelled, aggregation.window, of_trend)
    cards = leading.cards(views, band, unit, change)
    lists = f'<div id="lists">{leading.rising(views, unit, change)}{leading.in_doubt(labelled, views)}</div>'
    unfinished = captions.unfinished_period(labelled)
    method = type(model).__name__
    with held_warnings() as of_fit:  # a saved model does not repeat them, but its page must
        warn_of_latest(expected.fitted)
    notes = [*captions.late_reports(labelled), *notes, *map(str, [*of_fit, *held])]
    words = [cards, method, *getattr(model, "choices_", ()), *notes, "forecast" * bool(asked.n_ahead)]
    sections = [
        f"<h2>{as_html(period)}</h2><p>{escape(scope)}</p>",
        f'<p class="warning">{as_html(unfinished)}</p>' * bool(unfinished),
        cards,
        explorer(labelled, aggregation, views, asked, change, lists),
        glossary(" ".join(words)),
        *_method(model, counts.n_series, aggregation),
    ]
    byline = " · ".join(filter(None, [source, method]))
    return page(title, captions.heading(labelled), byline, sections, Reports(labelled), notes)
