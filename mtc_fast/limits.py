"""Requests that are refused at once, since they could only run on or overflow. Each limit is far beyond real use.

The sizes of tables have theirs in `counts.limits`. A saved model is not checked, since it must always open.
"""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

from mtc_fast.errors import InputError, whole_number

MOST_STEPS_AHEAD = 3660  # ten years of days
MOST_QUANTILES = 2000
MOST_RANK = 5000
MOST_SWEEPS = 1_000_000  # of an update. A fit has no limit, since a tolerance or Ctrl-C ends it
MOST_ITERATIONS = 10_000  # of Bornhuetter-Ferguson, which by then is the chain ladder
MOST_PENALTY = 1e6  # the weight of one, beside the data's 1
#: Of a number by which counts or losses are multiplied, such as a tail or a loss ratio.
MOST_FACTOR = 1e12

_MOST_BY_ARGUMENT = {
    "rank": MOST_RANK,
    "iterations": MOST_ITERATIONS,
    "update_sweeps": MOST_SWEEPS,
    "loss_ratio": MOST_FACTOR,
    "graph_weight": MOST_PENALTY,
    "smoothness": MOST_PENALTY,
}


def check_at_most(name: str, value: object, most: float) -> None:
    """Refuse a number that is too large. Whether it is a number at all is for the caller to check."""
    if isinstance(value, Real) and most < value:  # type: ignore[operator]
        raise InputError(
            f"{name} is past the limit of {most:,.0f}. Look for a mistyped number, or choose a smaller one."
        )


def steps_ahead(name: str, value: object) -> int:
    check_at_most(name, value, MOST_STEPS_AHEAD)
    return whole_number(name, value, 1)


def check_arguments(arguments: Mapping[str, Any]) -> None:
    """Check those of an estimator, by their names."""
    for name, most in _MOST_BY_ARGUMENT.items():
        check_at_most(name, arguments.get(name), most)
    if isinstance(selected := arguments.get("selected"), Mapping):
        rising = [ratio for ratio in selected.values() if isinstance(ratio, Real) and float(ratio) > 1]
        check_at_most("The product of the selected ratios", math.prod(map(float, rising)), MOST_FACTOR)
