"""Every field of the current format. No class's own field names reach the file.

A dict is a record, a list of one item is a sequence of such items, and a type is a plain value or an array.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np

#: A record's values by the names below. Sequences are read as tuples.
Tree: TypeAlias = dict[str, Any]

FORMAT = 4
ARRAY = np.ndarray


class Nullable(NamedTuple):
    kind: Any


class Either(NamedTuple):
    """The first record if its ``key`` is there, and otherwise the second."""

    key: str
    first: Tree
    second: "Tree | Either"


class ByBlock(NamedTuple):
    """A sequence with an item for each block of locations. Each is written or read only when its turn comes."""

    kind: Any


def require(holds: object, what: str) -> None:
    if not holds:
        raise ValueError(f"{what} does not fit the rest")


_DENSE = {"columns": ARRAY, "dense": ARRAY}
_SPARSE = {"columns": ARRAY, "width": int, "slots": ARRAY, "indptr": ARRAY, "indices": ARRAY, "data": ARRAY}
_MATRIX = {"shape": [int], "parts": [Either("dense", _DENSE, _SPARSE)]}
_LAYERS = {"counts": _MATRIX, "gaps": _MATRIX, "lumps": _MATRIX}
_COUNTS = {"max_delay": int, "n_dates": int, "edges": [int], "blocks": ByBlock(_LAYERS)}
_TEXT = Nullable(str)
OPTIONS = {
    "location": [str],
    "feature": [str],
    "reference_date": [str],
    "report_date": [str],
    "delay": _TEXT,
    "count": _TEXT,
    "sum_over": [str],
    "missing": [str],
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
    "totals": Nullable(ByBlock({"series": ARRAY, "days": ARRAY, "values": ARRAY})),
    "declared": bool,
    "joined": Nullable(ARRAY),
    "late_share": Nullable(float),
}
_REPORTS = {
    "locations": [str],
    "features": [str],
    "notes": [str],
    "timeline": {"anchor": int, "step": str, "skipped": int},
    "counts": _COUNTS,
    "source": Nullable(_SOURCE),
    "holidays": {"codes": [str], "days": [int]},
}
_GRAPH = Nullable({"labels": [str], "ends": ARRAY, "weights": ARRAY})
_FACTORS = {"location": ARRAY, "feature": ARRAY, "date": ARRAY, "delay": ARRAY}
_SETTLED = {"products": ARRAY, "n_origins": ARRAY}
_BACKTEST = {"locations": ARRAY, "estimates": ARRAY, "arrivals": ARRAY, "settled": _SETTLED | {"surges": ARRAY}}
# As formats 2 and 1 kept it. Only arithmetic on their arrays brings it up to date, which `backtests` does.
_BACKTEST_2 = {"locations": ARRAY, "values": ARRAY, "since": ARRAY, "settled": _SETTLED}
_BACKTEST_1 = {"locations": ARRAY, "values": ARRAY, "arrivals": ARRAY}
_STATES = {
    "Naive": {},
    "ChainLadder": {"ratios": ByBlock(ARRAY)},
    "MTC": {"factors": _FACTORS, "losses": ARRAY, "graph": _GRAPH},
    "AutoMTC": {
        "graph": _GRAPH,
        "repaired": {"window": _COUNTS, "releases": ARRAY, "missed": ARRAY, "n_missed": int, "n_capped": int},
        "models": [_FACTORS],
        "pooled": Nullable(ARRAY),
        "losses": ARRAY,
        "backtest": Either("estimates", _BACKTEST, Either("settled", _BACKTEST_2, _BACKTEST_1)),
        "weights": ARRAY,
        "record": ByBlock([ARRAY]),
        "n_origins": int,
    },
}


def model(method: str) -> Tree:
    """``parameters`` are the estimator's public arguments, whose names never change."""
    return {
        "method": str,
        "parameters": dict,
        "drawn_seed": Nullable(int),
        "reports": _REPORTS,
        "negative_series": Nullable(ARRAY),
        "state": _STATES[method],
    }
