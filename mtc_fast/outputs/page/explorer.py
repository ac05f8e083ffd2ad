"""The page's series explorer: the numbers of all series, packed for the script that shows them."""

import base64
import json
import zlib
from collections.abc import Sequence
from string import Template
from typing import Any

import numpy as np

from mtc_fast._types import Array
from mtc_fast.outputs.page.parts import asset
from mtc_fast.outputs.page.views import SUMMARY, View

# Series are packed in chunks of this many. The browser unpacks a chunk when one of its series is opened.
_CHUNK = 512


def _packed(values: Array) -> str:
    """Encode values as byte-shuffled, deflated float64 in base64.

    Shuffling puts like bytes side by side, which compresses far better. Digits that would not show are dropped.
    """
    truncated = (values.astype(np.float32).view(np.uint32) & np.uint32(0xFFFFFF00)).view(np.float32)
    shown = np.where(np.abs(values) >= 10, np.round(values * 256) / 256, truncated).astype("<f8")
    return base64.b64encode(zlib.compress(shown.reshape(-1, 1).view(np.uint8).T.tobytes(), 4)).decode()


def _rows(view: View, name: str) -> Array:
    values = view.summary if name == "summary" else view.courses[name]
    return values.reshape(-1, values.shape[-1])


def explorer(views: Sequence[View], leading: str, facts: dict[str, Any]) -> str:
    """Return the explorer's HTML, with its data and scripts embedded.

    The series are numbered consecutively through all views. ``leading`` is HTML that stands before the chart.
    """
    names = list(views[0].courses)
    rows = np.vstack([np.hstack([_rows(view, name) for name in names]) for view in views])
    data = facts | {
        "views": [view.labels for view in views],
        "columns": SUMMARY,
        "summary": _packed(np.vstack([_rows(view, "summary") for view in views])),
        "courses": [[name, views[0].courses[name].shape[-1]] for name in names],
        "chunk": _CHUNK,
        "series": [_packed(rows[first : first + _CHUNK]) for first in range(0, len(rows), _CHUNK)],
    }
    # No label can end the script element, or begin a comment in it, once "<" is written as an escape.
    text = json.dumps(data, separators=(",", ":")).replace("<", "\\u003c")
    script = asset("chart.js") + asset("explorer.js")
    return Template(asset("explorer.html")).substitute(data=text, script=script, leading=leading)
