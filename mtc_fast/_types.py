"""Aliases for the types that cross module boundaries, and the constant that guards divisions."""

from collections.abc import Callable, Sequence
from os import PathLike
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]
Factors: TypeAlias = Sequence[Floats]
Sparse: TypeAlias = Any  # a SciPy sparse array
FilePath: TypeAlias = str | PathLike[str]
Progress: TypeAlias = Callable[[int, int], object]  # called with the work done and the total work
Seed: TypeAlias = "int | np.random.Generator | None"

#: Added to a divisor that may be zero. It lies far below any count, and its square is still a float64.
TINY = 1e-100
