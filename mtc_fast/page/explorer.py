"""The part of a page in which a reader finds a series: its numbers, packed for the script that shows them."""

import base64
import json
import zlib
from collections.abc import Sequence
from string import Template
from typing import TYPE_CHECKING, Any

import numpy as np

from mtc_fast._types import Array
from mtc_fast.errors import InputError
from mtc_fast.models.base import Model
from mtc_fast.models.nowcast import recent_arrays
from mtc_fast.page.parts import asset
from mtc_fast.reports import unwrap
from mtc_fast.uncertainty.levels import date_windows

if TYPE_CHECKING:
    import polars as pl

# A chart shows the incomplete dates and this many before them, or as many again if that is more.
_EARLIER_DATES = 15
# A browser holds the numbers in memory, and mail will carry only so much.
_MOST_VALUES = 60_000_000
# So many series are packed together, and unpacked when one of them is opened.
_CHUNK = 512


def _packed(values: Array) -> str:
    """Float64, with like bytes side by side, which packs far better. Hundredths are kept where more would not show."""
    shown = np.where(np.abs(values) >= 10, np.round(values * 256) / 256, values.astype(np.float32)).astype("<f8")
    return base64.b64encode(zlib.compress(shown.reshape(-1, 1).view(np.uint8).T.tobytes(), 4)).decode()


def explorer(model: Model[Any], levels: Sequence[float], window: int, totals: "pl.DataFrame") -> str:
    """``totals`` is the model's outstanding table, by series."""
    labelled = unwrap(model.reports_)
    counts = labelled.counts
    n_dates = min(counts.n_dates - window + 1, counts.max_delay + max(_EARLIER_DATES, counts.max_delay))
    if counts.n_series * (n_dates + 3 * counts.max_delay) > _MOST_VALUES:
        raise InputError(
            f"{counts.n_series:,} series are too many for one page. Sum some with --sum-over, or leave --html out."
        )
    _, estimate, quantiles = recent_arrays(model.nowcast(levels, window=window))
    reported = date_windows(counts.last(n_dates + window - 1).totals, window)[-n_dates:].T
    recent = [each[..., -n_dates:].reshape(counts.n_series, -1) for each in (estimate, *quantiles.values())]
    rows = np.hstack([reported, *recent])
    data = {
        "locations": labelled.locations,
        "features": labelled.features,
        "dates": labelled.dates[-n_dates:].astype(str).tolist(),
        "incomplete": recent[0].shape[1],
        "intervals": bool(levels),
        "totals": _packed(totals.drop("location", "feature").to_numpy()),
        "chunk": _CHUNK,
        "series": [_packed(rows[first : first + _CHUNK]) for first in range(0, len(rows), _CHUNK)],
    }
    # No label can end the script element, or begin a comment in it, once "<" is written as an escape.
    text = json.dumps(data, separators=(",", ":")).replace("<", "\\u003c")
    unit = f"each {labelled.timeline.step}" if window == 1 else f"sums over {window} {labelled.timeline.step}s"
    return Template(asset("explorer.html")).substitute(data=text, script=asset("explorer.js"), unit=unit)
