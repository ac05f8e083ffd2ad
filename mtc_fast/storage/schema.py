"""Every field of the current format. No class's own field names reach the file.

A dict is a record, a list of one item is a sequence of such items, and a type is a plain value or an array.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np

#: A record's values by the names below. Sequences are read as tuples.
Tree: TypeAlias = dict[str, Any]

FORMAT = 5
ARRAY = np.ndarray


class Nullable(NamedTuple):
    """A field that is either of the given kind or None."""

    kind: Any


class Either(NamedTuple):
    """A choice of two records: the first if the value has the field ``key``, and otherwise the second."""

    key: str
    first: Tree
    second: Tree


class ByBlock(NamedTuple):
    """A sequence with an item for each block of locations. Items are written and read lazily, one at a time."""

    kind: Any


def require(holds: object, what: str) -> None:
    """Raise a ValueError about ``what`` unless a consistency check holds. The reader reports it as damage."""
    if not holds:
        raise ValueError(f"{what} does not fit the rest")


_DENSE = {"columns": ARRAY, "dense": ARRAY}
_SPARSE = {"columns": ARRAY, "width": int, "slots": ARRAY, "indptr": ARRAY, "indices": ARRAY, "data": ARRAY}
_MATRIX = {"shape": [int], "parts": [Either("dense", _DENSE, _SPARSE)]}
_LAYERS = {"counts": _MATRIX, "gaps": _MATRIX, "lumps": _MATRIX}
COUNTS = {"max_delay": int, "n_dates": int, "edges": [int], "blocks": ByBlock(_LAYERS)}
_TEXT = Nullable(str)
OPTIONS = {
    "location": [str],
    "feature": [str],
    "reference_date": [str],
    "report_date": [str],
    "delay": _TEXT,
    "count": [str],
    "exposure": _TEXT,
    "exposure_kind": _TEXT,
    "groups": [str],
    "sum_over": [str],
    "missing": [str],
    "absent": _TEXT,
    "cumulative": Nullable(bool),
    "line_list": bool,
    "parts": bool,
    "step": _TEXT,
    "week_start": _TEXT,
    "delay_unit": _TEXT,
    "first_delay": Nullable(int),
    "date_format": _TEXT,
    "decimal": _TEXT,
    "encoding": _TEXT,
    "sheet": _TEXT,
}
_SOURCE = {
    "options": OPTIONS,
    "last_report": int,
    "aggregated": bool,
    "totals": Nullable(ByBlock({"series": ARRAY, "days": ARRAY, "values": ARRAY, "listed": Nullable(ARRAY)})),
    "declared": bool,
    "is_full": Nullable(bool),
    "joined": Nullable(ARRAY),
    "late_share": Nullable(float),
    "depth": int,
    "n_unlisted": int,
    "n_flat_delays": int,
    "releases": {"days": ARRAY, "sizes": ARRAY},
    "months_late": int,
    "counted": str,
    "strata": [{"label": str, "is_regular": bool}],
}
_SCHEDULE = {
    "keys": [str],
    "strata": [str],
    "grain": _TEXT,
    "is_column": bool,
    "labels": [[str]],
    "lines": ARRAY,
    "starts": ARRAY,
    "values": ARRAY,
    "ranks": ARRAY,
    "written": _TEXT,
    "follows_rows": bool,
    "shift": int,
}
_REPORTS = {
    "locations": [str],
    "features": [str],
    "notes": [str],
    "why_no_delays": str,
    "timeline": {"anchor": int, "step": str, "skipped": int, "stride": int},
    "counts": COUNTS,
    "source": Nullable(_SOURCE),
    "holidays": {"codes": [str], "days": [int]},
    "exposure": Nullable({"kind": _TEXT, "by_old_rule": bool, "name": str, "schedules": [_SCHEDULE]}),
    "groups": [{"name": str, "locations": [str], "labels": [str]}],
}
_GRAPH = Nullable({"labels": [str], "ends": ARRAY, "weights": ARRAY})
FACTORS = {"location": ARRAY, "feature": ARRAY, "date": ARRAY, "delay": ARRAY}
_ON_EXPOSURE = {"ratios": ByBlock(ARRAY), "to_come": ByBlock(ARRAY)}
_STATES = {
    "Naive": {},
    "ChainLadder": {"ratios": ByBlock(ARRAY)},
    "CapeCod": _ON_EXPOSURE,
    "BornhuetterFerguson": _ON_EXPOSURE,
    "MTC": {"factors": FACTORS, "losses": ARRAY, "graph": _GRAPH},
    "AutoMTC": {
        "graph": _GRAPH,
        "factors": FACTORS,
        "losses": ARRAY,
        "candidates": [{"name": str, "weights": ARRAY}],
        "to_come": ByBlock(ARRAY),
        "n_origins": int,
        "n_capped": int,
        "filled": Nullable(ByBlock(Nullable({"dates": ARRAY, "series": ARRAY, "values": ARRAY}))),
    },
}


def model(method: str) -> Tree:
    """Return the schema of a model file for one estimator class.

    ``parameters`` are the estimator's public arguments, whose names never change.
    """
    return {
        "method": str,
        "parameters": dict,
        "drawn_seed": Nullable(int),
        "reports": _REPORTS,
        "negative_series": ARRAY,
        "state": _STATES[method],
    }
