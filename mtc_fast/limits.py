"""Upper limits on arguments, past which a job would only run on or overflow. Each is far beyond real use.

The limits on the size of the data are in `counts.limits`. A saved model is not checked, since it must always open.
"""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

from mtc_fast.errors import InputError, whole_number

MOST_STEPS_AHEAD = 3660  # ten years of days
MOST_QUANTILES = 2000
MOST_RANK = 5000
MOST_SWEEPS = 1_000_000  # for an update. A fit has no limit, since a tolerance or Ctrl-C ends it
MOST_ITERATIONS = 10_000  # for Bornhuetter-Ferguson, which by then equals the chain ladder
MOST_PENALTY = 1e6  # the weight of a penalty, where the data has weight 1
#: The limit on a multiplier of counts or losses, such as a tail or a loss ratio.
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
    """Return a number of forecast steps, or refuse it unless it is a whole number from 1 to the limit."""
    check_at_most(name, value, MOST_STEPS_AHEAD)
    return whole_number(name, value, 1)


def check_arguments(arguments: Mapping[str, Any]) -> None:
    """Refuse any of an estimator's arguments that is past the limit for its name."""
    for name, most in _MOST_BY_ARGUMENT.items():
        check_at_most(name, arguments.get(name), most)
    if isinstance(selected := arguments.get("selected"), Mapping):
        for own in [{}, *(each for each in selected.values() if isinstance(each, Mapping))]:
            rising = [ratio for ratio in {**selected, **own}.values() if isinstance(ratio, Real) and float(ratio) > 1]
            check_at_most("The product of the selected ratios", math.prod(map(float, rising)), MOST_FACTOR)
