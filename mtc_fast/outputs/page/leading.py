"""The top of a page: the newest period, and the series that are most surely rising or in doubt."""

from collections.abc import Sequence
from html import escape
from typing import NamedTuple

import numpy as np

from mtc_fast.outputs.page import captions
from mtc_fast.outputs.page.numbers import number, percent
from mtc_fast.outputs.page.parts import Markup, table
from mtc_fast.outputs.page.views import SUMMARY, View, first_numbers
from mtc_fast.reports.labelled import Labelled
from mtc_fast.results.doubts import REASONS

MOST_CARDS = 3
_MOST_LISTED = 6
#: A series is called rising if its chance of a rise is at least this.
_LIKELY = 0.8
# Draws cannot tell chances above this apart.
_SURE = 0.99


class Row(NamedTuple):
    """One series of the page."""

    number: int
    label: str
    values: dict[str, float]
    is_doubted: bool

    @classmethod
    def of(cls, views: Sequence[View], position: int, series: int) -> "Row":
        """Return a series of the view at that position."""
        view = views[position]
        values = dict(zip(SUMMARY, view.summary.reshape(-1, len(SUMMARY))[series], strict=True))
        return cls(first_numbers(views)[position] + series, view.label(series), values, series in view.doubts.groups)

    @property
    def button(self) -> Markup:
        return Markup(f'<button data-series="{self.number}">{escape(self.label)}</button>')

    @property
    def marked(self) -> Markup:
        """The button, with a mark if the series is in doubt."""
        return Markup(self.button + ' <span class="mark">in doubt</span>' * self.is_doubted)

    @property
    def growth(self) -> str:
        return percent(self.values["growth"], is_signed=True)

    @property
    def chance(self) -> str:
        """The chance of a rise. It is never 0% or 100%, since draws cannot show certainty."""
        chance = self.values["chance"]
        return "over 99%" if chance > _SURE else "under 1%" if chance < 0.01 else percent(chance)


def _card(row: Row, band: str, unit: str, change: str) -> str:
    values = row.values
    facts = {"Reported so far": number(values["reported"])}
    if np.isnan(values["estimate"]):
        return f'<div class="card">{row.marked}<p>No figure can be given. The notes at the end say why.</p></div>'
    if band:
        facts = {f"{band} interval": f"{number(values['low'])} to {number(values['high'])}"} | facts
    if not np.isnan(values["chance"]):
        facts |= {change: row.growth, "Chance of a rise": row.chance}
    if not np.isnan(values["outstanding"]):
        facts["To come, all dates"] = number(values["outstanding"])
        if band:
            facts[f"Its {band} interval"] = f"{number(values['least'])} to {number(values['most'])}"
    items = "".join(f"<dt>{name}</dt><dd>{value}</dd>" for name, value in facts.items())
    figure = f'<p class="big">{number(values["estimate"])}</p><p class="unit">{escape(unit)}</p>'
    return f'<div class="card">{row.marked}{figure}<dl>{items}</dl></div>'


def cards(views: Sequence[View], band: str, unit: str, change: str) -> str:
    """Return the HTML cards of the largest groups in the first view, which sums over locations."""
    sizes = np.nan_to_num(np.abs(views[0].summary[..., SUMMARY.index("estimate")])).ravel()
    largest = np.argsort(-sizes, kind="stable")[:MOST_CARDS]
    rest = f'<p class="quiet">These are the {largest.size} largest of {sizes.size} features. The list has all.</p>'
    shown = "".join(_card(Row.of(views, 0, int(series)), band, unit, change) for series in largest)
    return f'<div id="newest">{shown}</div>' + rest * (sizes.size > largest.size)


def _on_the_rest(n_series: int, first: str, which: str, offer: str) -> str:
    """Say that a list shows only its ``first`` rows, and offer the others in the table of all series."""
    if n_series <= _MOST_LISTED:
        return ""
    button = f'<button data-continue="{which}">{offer}</button>'
    return f'<p class="quiet">These are the {_MOST_LISTED} {first} of {n_series:,}. {button}</p>'


def rising(views: Sequence[View], unit: str, change: str) -> str:
    """Return the HTML section of the series that are most surely rising. Among equals, the largest come first."""
    summary = views[-1].summary.reshape(-1, len(SUMMARY))
    chances = summary[:, SUMMARY.index("chance")]
    if len(summary) == 1 or np.isnan(chances).all():
        return ""
    is_rising = chances >= _LIKELY
    n_rising = int(is_rising.sum())
    as_shown = np.where(chances > _SURE, 1, np.floor(100 * chances + 1 / 2) / 100)
    order = np.lexsort([-np.abs(summary[:, SUMMARY.index("estimate")]), -as_shown, ~is_rising])
    rows = [Row.of(views, -1, int(series)) for series in order[: min(n_rising, _MOST_LISTED)]]
    cells = [[row.marked, number(row.values["estimate"]), row.growth, row.chance] for row in rows]
    count = f"{n_rising:,} of {len(summary):,} series {'is' if n_rising == 1 else 'are'}" if rows else "No series is"
    listed = table(["Series", "Nowcast", change, "Chance"], cells, 1, unit) if rows else ""
    return (
        f'<section id="rising"><h2>Most surely rising</h2>'
        f'<p class="quiet">{count} rising with a chance of {_LIKELY:.0%} or more.</p>'
        f"{listed}{_on_the_rest(n_rising, 'surest', 'rising', 'Sort the table by this chance')}</section>"
    )


def in_doubt(labelled: Labelled, views: Sequence[View]) -> str:
    """Return the HTML section of the series that are most seriously in doubt, each with its most serious date."""
    worst = views[-1].doubts.first_of_each_group()
    n_series = worst.groups.size
    if not n_series:
        return ""
    shown = worst.take(np.arange(min(n_series, _MOST_LISTED)))
    cells = [
        [Row.of(views, -1, int(series)).button, f"{date} {REASONS[reason]}"]
        for series, date, reason in zip(
            shown.groups, captions.date_texts(labelled, shown.dates), shown.reasons, strict=True
        )
    ]
    rest = _on_the_rest(n_series, "most serious", "doubts", "See all in the table")
    count = f"{n_series:,} series {'deserves' if n_series == 1 else 'deserve'}"
    return (
        f'<section id="doubts"><h2>In doubt</h2><p class="quiet">{count} a look before anyone acts.</p>'
        f"{table(['Series', 'Why'], cells, 2)}{rest}</section>"
    )
