"""The HTML parts that both pages share. Every text from the data is escaped here."""

import io
import re
import warnings
from collections.abc import Callable, Iterable, Sequence
from html import escape
from importlib.resources import files
from string import Template
from typing import Any

from mtc_fast import plots
from mtc_fast._version import __version__
from mtc_fast.errors import missing_extra
from mtc_fast.reports import Reports, unwrap

_DATE = re.compile(r"\d{4}-\d\d-\d\d")


class Markup(str):
    """HTML whose texts have been escaped."""


def asset(name: str) -> str:
    """Return the text of a template, script or style sheet in this package."""
    return (files("mtc_fast.outputs.page") / name).read_text(encoding="utf-8")


def require_matplotlib() -> None:
    try:
        import matplotlib  # noqa: F401
    except ImportError:
        raise missing_extra("An HTML page", "plot") from None


def figure(description: str, shape: tuple[int, int], height: float, draw: Callable[[Any], object]) -> str:
    """Draw a Matplotlib figure as inline SVG whose labels stay text.

    ``draw`` is given a grid of axes of this ``shape``. A single chart shrinks to fit a phone, and a wider figure
    scrolls.
    """
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    text = io.StringIO()
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": description}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # the browser supplies the font
        canvas = Figure(figsize=(4.8 if shape == (1, 1) else 10.5, height), layout="constrained")
        draw(canvas.subplots(*shape, squeeze=False, gridspec_kw={"hspace": 0.08}))
        canvas.savefig(text, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    svg = text.getvalue()
    kind = "narrow" if shape == (1, 1) else "wide"
    return f'<div class="{kind}" role="img" aria-label="{escape(description)}">{svg[svg.index("<svg") :]}</div>'


def as_html(text: str) -> str:
    """Escape a text unless it is `Markup`, and keep each of its dates on one line."""
    return text if isinstance(text, Markup) else _DATE.sub(r"<time>\g<0></time>", escape(text))


def table(header: Sequence[str], rows: Iterable[Sequence[str]], n_labels: int, caption: str = "") -> str:
    """Return an HTML table whose first ``n_labels`` columns are labels. Cells are escaped unless they are `Markup`."""

    def line(cells: Sequence[str], tag: str) -> str:
        kinds = [' class="label"'] * n_labels + [""] * len(cells)
        marked = [f"<{tag}{kind}>{as_html(cell)}</{tag}>" for cell, kind in zip(cells, kinds, strict=False)]
        return f"<tr>{''.join(marked)}</tr>"

    head = f"<caption>{escape(caption)}</caption>" * bool(caption) + line(header, "th")
    return f'<div class="wide"><table>{head}{"".join(line(row, "td") for row in rows)}</table></div>'


def bullets(sentences: Iterable[str]) -> str:
    return "<ul>" + "".join(f"<li>{as_html(sentence)}</li>" for sentence in sentences) + "</ul>"


def page(
    title: str | None, heading: str, source: str, sections: list[str], reports: Reports, notes: Sequence[str]
) -> str:
    """Assemble a whole page from its sections, and add the reports' completeness chart and the notes.

    The user's ``title`` stands first, and then the page's own ``heading`` goes below it.
    """
    subtitle = " · ".join(filter(None, [title and heading, source]))
    return Template(asset("page.html")).substitute(
        title=escape(title or heading),
        heading=as_html(title or heading),
        subtitle=as_html(subtitle),
        style=asset("style.css"),
        sections="\n".join(sections),
        notes=bullets([unwrap(reports).describe(), *dict.fromkeys(notes)]),
        completeness=figure(
            "Completeness by delay", (1, 1), 3.0, lambda axes: plots.completeness(reports, ax=axes[0, 0])
        ),
        version=__version__,
    )
