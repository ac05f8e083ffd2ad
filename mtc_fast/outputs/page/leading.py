"""The top of a page: the newest period, and the series that are most surely rising or in doubt."""

import itertools
import math
from collections.abc import Sequence
from html import escape
from typing import NamedTuple

import numpy as np

from mtc_fast.outputs.page.parts import Markup, number, table
from mtc_fast.outputs.page.views import SUMMARY, View
from mtc_fast.results.doubts import doubts_table
from mtc_fast.results.expected import Expected
from mtc_fast.uncertainty.aggregation import KEYS, Aggregation

_MOST_CARDS = 3
_MOST_LISTED = 6
#: A series is called rising if its chance of a rise is at least this.
_LIKELY = 0.8


def _label(labels: Sequence[str]) -> str:
    return " · ".join(label for label in labels if label != "all") or "Total"


class Row(NamedTuple):
    """One series of the page."""

    number: int
    label: str
    values: dict[str, float]

    @classmethod
    def of(cls, views: Sequence[View], view: View, group: int) -> "Row":
        earlier = views[: [each is view for each in views].index(True)]
        location, feature = divmod(group, len(view.labels["features"]))
        labels = view.labels["locations"][location], view.labels["features"][feature]
        return cls(
            sum(math.prod(each.summary.shape[:2]) for each in earlier) + group,
            _label(labels),
            dict(zip(SUMMARY, view.summary[location, feature], strict=True)),
        )

    @property
    def button(self) -> Markup:
        return Markup(f'<button data-series="{self.number}">{escape(self.label)}</button>')


def _chance(chance: float) -> str:
    """Format a chance as a percentage. It is never 0% or 100%, since draws cannot show certainty."""
    return "over 99%" if chance > 0.99 else "under 1%" if chance < 0.01 else f"{chance:.0%}"


def _growth(growth: float) -> str:
    return "from zero" if np.isnan(growth) else f"{growth:+.0%}" if round(growth, 2) else "0%"


def _card(row: Row, band: str) -> str:
    values = row.values
    facts = {"Reported so far": number(values["reported"])}
    if band:
        facts = {f"{band} interval": f"{number(values['low'])} to {number(values['high'])}"} | facts
    if not np.isnan(values["chance"]):
        facts |= {"Change": _growth(values["growth"]), "Chance of a rise": _chance(values["chance"])}
    if not np.isnan(values["outstanding"]):
        facts["To come, all dates"] = number(values["outstanding"])
        if band:
            facts[f"Its {band} interval"] = f"{number(values['least'])} to {number(values['most'])}"
    items = "".join(f"<dt>{name}</dt><dd>{value}</dd>" for name, value in facts.items())
    return f'<div class="card">{row.button}<p class="big">{number(values["estimate"])}</p><dl>{items}</dl></div>'


def cards(views: Sequence[View], band: str) -> str:
    """Return the HTML cards of the largest groups in the first view, which sums over locations."""
    sizes = np.nan_to_num(np.abs(views[0].summary[..., SUMMARY.index("estimate")])).ravel()
    largest = np.argsort(-sizes, kind="stable")[:_MOST_CARDS]
    rest = f'<p class="quiet">These are the {largest.size} largest of {sizes.size} features. The list has all.</p>'
    shown = "".join(_card(Row.of(views, views[0], int(group)), band) for group in largest)
    return f'<div id="newest">{shown}</div>' + rest * (sizes.size > largest.size)


def rising(views: Sequence[View]) -> str:
    """Return the HTML section of the series that are most surely rising. Among equals, the largest come first."""
    summary = views[-1].summary.reshape(-1, len(SUMMARY))
    chances = summary[:, SUMMARY.index("chance")]
    if len(summary) == 1 or np.isnan(chances).all():
        return ""
    n_rising = np.count_nonzero(chances >= _LIKELY)
    order = np.lexsort([-np.abs(summary[:, SUMMARY.index("estimate")]), -chances.clip(max=0.99).round(2)])
    rows = [Row.of(views, views[-1], int(group)) for group in order[: min(n_rising, _MOST_LISTED)]]
    cells = [
        [row.button, number(row.values["estimate"]), _growth(row.values["growth"]), _chance(row.values["chance"])]
        for row in rows
    ]
    count = f"{n_rising:,} of {len(summary):,} series {'is' if n_rising == 1 else 'are'}" if rows else "No series is"
    listed = table(["Series", "Nowcast", "Change", "Chance"], cells, 1) if rows else ""
    return (
        f'<section id="rising"><h2>Most surely rising</h2>'
        f'<p class="quiet">{count} rising with a chance of {_LIKELY:.0%} or more.</p>{listed}</section>'
    )


def in_doubt(expected: Expected, aggregation: Aggregation, views: Sequence[View]) -> str:
    """Return the HTML section of each series' newest doubt, largest first.

    Each entry opens the group that its series is in.
    """
    labelled = expected.fitted.labelled
    doubts = doubts_table(expected, aggregation._replace(by=KEYS, regions=None))
    all_labels = labelled.locations, labelled.features
    for key, labels, chosen in zip(KEYS, all_labels, (aggregation.locations, aggregation.features), strict=True):
        if chosen is not None:
            doubts = doubts.filter(doubts[key].is_in(list(itertools.compress(labels, chosen))))
    doubts = doubts.filter(doubts["reference_date"] >= labelled.dates[-expected.counts.max_delay].item())
    doubts = doubts.sort("reference_date").unique(KEYS, keep="last", maintain_order=True)
    if doubts.is_empty():
        return ""
    locations, features = views[-1].labels.values()
    cells = []
    largest = doubts.sort(doubts["estimate"].abs(), descending=True).head(_MOST_LISTED)
    for location, feature, date, _, _, reason in largest.rows():
        group = (locations.index(location) if "location" in aggregation.by else 0) * len(features)
        group += features.index(feature) if "feature" in aggregation.by else 0
        label = _label((location, feature))
        cells.append([Row.of(views, views[-1], group)._replace(label=label).button, f"{date} {reason}"])
    count = f"{len(doubts):,} series {'deserves' if len(doubts) == 1 else 'deserve'}"
    return (
        f'<section id="doubts"><h2>In doubt</h2><p class="quiet">{count} a look before anyone acts.</p>'
        f"{table(['Series', 'Why'], cells, 2)}</section>"
    )
