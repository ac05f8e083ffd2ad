"""What is asked of one factor in each sweep. ``kernels.classic.steps`` has the arithmetic."""

from typing import NamedTuple

import numpy as np

from mtc_fast._types import Array
from mtc_fast.kernels.classic.steps import HIERARCHICAL, LEAST_SQUARES, MULTIPLICATIVE

__all__ = ["HIERARCHICAL", "LEAST_SQUARES", "MULTIPLICATIVE", "Step", "as_records"]


class Step(NamedTuple):
    mode: int
    kind: int
    ridge: float = 0.0  # a penalty on the factor's squared entries
    shrinkage: float = 0.0  # one on each component's squared norm
    least: float = 0.0  # of a multiplicative step: a smaller numerator or denominator counts as this
    # Of a hierarchical step: its sweeps over the columns, its L1 penalty, and the share of its move that it adds.
    n_sweeps: int = 0
    lasso: float = 0.0
    relaxation: float = 0.0


_RECORD = np.dtype([(name, kind) for name, kind in Step.__annotations__.items()])


def as_records(steps: list[Step]) -> Array:
    """For the kernels."""
    return np.array(steps, _RECORD)
