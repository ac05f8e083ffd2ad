"""A nowcast or a backtest as one self-contained HTML page."""

import io
import warnings
from collections.abc import Callable, Iterable, Sequence
from html import escape
from typing import Any

import numpy as np

from mtc_fast import plots
from mtc_fast._version import __version__
from mtc_fast.axes import tidy
from mtc_fast.backtest import Backtest
from mtc_fast.errors import ShortHistoryError, missing_extra
from mtc_fast.models.auto.model import AutoMTC
from mtc_fast.models.base import Model
from mtc_fast.models.mtc import MTC
from mtc_fast.reports import Reports, unwrap

_LEVELS = (0.025, 0.25, 0.75, 0.975)
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2329; background: #fff }
body { max-width: 62rem; margin: 2rem auto; padding: 0 1rem }
h1 { margin-bottom: 0 }
h2 { margin: 2.2rem 0 .4rem; font-size: 1.25rem }
p { margin: .4rem 0 }
li, .label { overflow-wrap: anywhere }
dt, .quiet { color: #59636c }
dl { display: flex; flex-wrap: wrap; gap: .5rem 2rem }
dd { margin: 0; font-size: 1.35rem; font-weight: 600 }
.wide { overflow-x: auto }
svg { width: 100%; min-width: 40rem; height: auto }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums; margin: .6rem 0 }
th, td { padding: .25rem .6rem; border-bottom: 1px solid #e1e5e9; text-align: right }
th { border-color: #8b949c }
.label { text-align: left; max-width: 16rem }
"""


def require_matplotlib() -> None:
    try:
        import matplotlib  # noqa: F401
    except ImportError:
        raise missing_extra("An HTML page", "plot") from None


def _figure(description: str, shape: tuple[int, int], height: float, draw: Callable[[Any], object]) -> str:
    """Inline SVG whose labels stay text. It uses no pyplot, and so needs no screen."""
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    text = io.StringIO()
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": description}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # the browser supplies the font
        figure = Figure(figsize=(10.5, height), layout="constrained")
        draw(figure.subplots(*shape, squeeze=False, gridspec_kw={"hspace": 0.08}))
        figure.savefig(text, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    svg = text.getvalue()
    return f'<div class="wide" role="img" aria-label="{escape(description)}">{svg[svg.index("<svg") :]}</div>'


def _number(value: float | None) -> str:
    if value is None or np.isnan(value):
        return "–"
    return f"{value:,.0f}" if abs(value) >= 100 or float(value).is_integer() else f"{value:.3g}"


def _table(header: Sequence[str], rows: Iterable[Sequence[str]], n_labels: int) -> str:
    def line(cells: Sequence[str], tag: str) -> str:
        kinds = [' class="label"'] * n_labels + [""] * len(cells)
        marked = [f"<{tag}{kind}>{escape(cell)}</{tag}>" for cell, kind in zip(cells, kinds, strict=False)]
        return f"<tr>{''.join(marked)}</tr>"

    return f'<div class="wide"><table>{line(header, "th")}{"".join(line(row, "td") for row in rows)}</table></div>'


def _list(sentences: Iterable[str]) -> str:
    return "<ul>" + "".join(f"<li>{escape(sentence)}</li>" for sentence in sentences) + "</ul>"


def _page(title: str, subtitle: str, sections: list[str], reports: Reports, notes: Sequence[str]) -> str:
    return "\n".join(
        [
            '<!doctype html><html lang="en"><head><meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>{escape(title)}</title><style>{_STYLE}</style></head><body>",
            f'<h1>{escape(title)}</h1><p class="quiet">{escape(subtitle)}</p>',
            *sections,
            "<h2>What was read and left out</h2>",
            _list([unwrap(reports).describe(), *notes]),
            _figure("Completeness by delay", (1, 1), 3.2, lambda axes: plots.completeness(reports, ax=axes[0, 0])),
            f'<p class="quiet">Made with mtc_fast {__version__}.</p></body></html>',
        ]
    )


def _most_to_come(model: Model[Any], levels: Sequence[float], window: int) -> list[str]:
    result = model.nowcast(levels, window=window)
    plain = result if window == 1 else model.nowcast()
    reported, estimate = (values[..., -result.max_delay :].sum(axis=2) for values in (plain.reported, plain.estimate))
    order = np.argsort(reported - estimate, axis=None, kind="stable")[:12]
    top = zip(*np.unravel_index(order, reported.shape), strict=True)
    labels = [(result.locations[location], result.features[feature]) for location, feature in top]
    columns = np.stack([reported, estimate - reported, estimate], axis=-1).reshape(-1, 3)[order]
    if columns[:, 1].min() >= 10:
        columns = columns.round()
    rows = [[*label, *map(_number, row)] for label, row in zip(labels, columns, strict=True)]

    def draw(axes: Any) -> None:
        for index, ax in enumerate(axes.flat):
            if index >= len(labels):
                ax.remove()
                continue
            plots.nowcast(result, *labels[index], ax=ax).get_legend().remove()  # type: ignore[union-attr]
            ax.set(xlabel="", ylabel="")

    n_rows = 1 if len(labels) <= 3 else 2
    return [
        "<h2>Series with the most still to come</h2>",
        _figure("The series with the most still to come", (n_rows, 3), 2.7 * n_rows, draw),
        _table(["Location", "Feature", "Reported", "Still to come", "Estimated total"], rows, 2),
        '<p class="quiet">The plots have the same key and unit as the total. The table sums the incomplete dates.</p>',
    ]


def nowcast_page(model: Model[Any], source: str, notes: Sequence[str], window: int = 1) -> str:
    reports, levels = model.reports_, list(_LEVELS)
    if window == 1 and reports.step == "day" and reports.shape[2] >= 28:
        window = 7  # the pattern of weekdays would hide the trend
    try:
        whole = model.nowcast(levels, by=[], window=reports.max_delay)
    except ShortHistoryError:
        levels, whole = [], model.nowcast(by=[], window=reports.max_delay)
        notes = [*notes, "There is too little history to calibrate intervals, so none is shown."]
    reported, estimate = whole.reported.flat[-1], whole.estimate.flat[-1]
    figures = {
        "Reported so far": _number(reported),
        "Still to come": _number(estimate - reported),
        "Estimated total": _number(estimate),
    }
    if levels:
        figures["95% interval"] = " to ".join(_number(whole.quantiles[level].flat[-1]) for level in (0.025, 0.975))
    first, last = reports.dates[[-reports.max_delay, -1]]
    total = model.nowcast(levels, by=[], window=window)
    sections = [
        f"<h2>The {reports.max_delay} incomplete {reports.step}s, {first} to {last}</h2>",
        "<dl>" + "".join(f"<div><dt>{name}</dt><dd>{value}</dd></div>" for name, value in figures.items()) + "</dl>",
        _figure("The total", (1, 1), 3.8, lambda axes: plots.nowcast(total, ax=axes[0, 0])),
    ]
    if reports.shape[:2] != (1, 1):
        sections += _most_to_come(model, levels, window)
    if isinstance(model, MTC | AutoMTC):
        n_shown = min(4, model.factors_.date.shape[1])
        sections += [
            "<h2>The largest components</h2>",
            '<p class="quiet">The model is a sum of patterns, each with its own course, delays and places.</p>',
            _figure(
                "Components",
                (n_shown, 4),
                0.4 + 1.7 * n_shown,
                lambda axes: plots.components(model, n_shown, axes=axes),
            ),
        ]
    if isinstance(model, AutoMTC):
        sections += ["<h2>What the method chose</h2>", _list(model.choices_)]
    title = f"Nowcast as of {last}" if reports.step == "day" else f"Nowcast through the {reports.step} of {last}"
    return _page(title, f"{source} · {type(model).__name__}", sections, reports, notes)


def backtest_page(result: Backtest, reports: Reports, source: str, notes: Sequence[str]) -> str:
    overall, origins = result.overall.sort("rmse"), result.by_origin["origin"].unique().sort()
    rows = [
        [method, *map(_number, (rmse, mae)), "–" if r2 is None else f"{r2:.3f}", _number(wis)]
        + ["–" if share is None else f"{share:.0%}" for share in coverages]
        + [f"{seconds:.2f}"]
        for method, rmse, mae, r2, _, wis, *coverages, seconds in overall.rows()
    ]

    def draw(axes: Any) -> None:
        for method in overall["method"]:
            horizons, by_origin = (frame.filter(method=method) for frame in (result.by_horizon, result.by_origin))
            axes[0, 0].plot(horizons["horizon"], horizons["rmse"], ".-", label=method)
            axes[0, 1].plot(by_origin["origin"].to_numpy(), by_origin["rmse"], ".-")
        axes[0, 0].set(xlabel=f"horizon: {reports.step}s before the origin", ylabel="RMSE", ylim=(0, None))
        axes[0, 1].set(xlabel="origin", ylim=(0, None))
        axes[0, 0].legend(frameon=False)
        tidy(axes[0, 0])
        tidy(axes[0, 1], dates=6)

    sections = [
        "<h2>Scores, best first</h2>",
        _table(["Method", "RMSE", "MAE", "R²", "WIS", "50% coverage", "95% coverage", "Seconds"], rows, 1),
        '<p class="quiet">Each method saw only what had been reported by each origin. Lower is better for RMSE, MAE '
        "and the weighted interval score (WIS). An interval should cover its stated share of the final totals, "
        "and covers more where counts are small.</p>",
        "<h2>Error by horizon and by origin</h2>",
        _figure("RMSE by horizon and by origin", (1, 2), 3.6, draw),
    ]
    return _page(f"Backtest of {len(origins)} origins, {origins[0]} to {origins[-1]}", source, sections, reports, notes)
