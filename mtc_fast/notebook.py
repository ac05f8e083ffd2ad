"""Short summaries for a notebook."""

from collections.abc import Iterable, Mapping
from html import escape


def summary_html(title: str, facts: Mapping[str, str], notes: Iterable[str] = ()) -> str:
    """Return an HTML summary with a title, a table of facts and a list of notes, all escaped."""
    rows = "".join(
        f'<tr><th style="text-align:left">{escape(name)}</th><td style="text-align:left">{escape(fact)}</td></tr>'
        for name, fact in facts.items()
    )
    items = "".join(f"<li>{escape(note)}</li>" for note in notes)
    return f"<div><b>{escape(title)}</b><table>{rows}</table><ul>{items}</ul></div>"
