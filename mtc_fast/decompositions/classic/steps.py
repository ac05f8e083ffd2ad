"""The specification of one factor's update in a sweep. ``kernels.classic.steps`` has the arithmetic."""

from typing import NamedTuple

import numpy as np

from mtc_fast._types import Array
from mtc_fast.kernels.classic.steps import HIERARCHICAL, LEAST_SQUARES, MULTIPLICATIVE

__all__ = ["HIERARCHICAL", "LEAST_SQUARES", "MULTIPLICATIVE", "Step", "as_records"]


class Step(NamedTuple):
    """The update of one mode's factor: by least squares, by the multiplicative rule, or by HALS."""

    mode: int
    kind: int
    ridge: float = 0.0  # a penalty on the factor's squared entries
    shrinkage: float = 0.0  # a penalty on each component's squared norm
    least: float = 0.0  # the floor on the numerator and the denominator of a multiplicative step
    n_sweeps: int = 0  # the sweeps of a HALS step over the columns
    lasso: float = 0.0  # the L1 penalty of a HALS step
    relaxation: float = 0.0  # the over-relaxation of a HALS step: the share of its move that is added again


_RECORD = np.dtype([(name, kind) for name, kind in Step.__annotations__.items()])


def as_records(steps: list[Step]) -> Array:
    """Convert steps to a structured array, which the kernels can read."""
    return np.array(steps, _RECORD)
