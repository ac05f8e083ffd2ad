"""The leading eigenpairs of a symmetric tridiagonal matrix, with one eigenvalue in each SIMD lane.

The matrix is given by its ``diagonal`` and the entries ``beside`` it, and its eigenvalues must lie between -1 and 1.
"""

from mtc_fast._types import Floats
from mtc_fast.kernels.policy import helper, kernel

#: Each eigenvalue is found to within 2 to the power of minus this.
BISECTIONS = 48
# A smaller pivot is replaced by this one, so that it can be divided by.
_LEAST_PIVOT = 1e-30


@helper
def _pivot(shifted: float, square: float, before: float) -> float:
    """Return the next pivot of an LDL' factorisation."""
    pivot = shifted - square / before
    return pivot if abs(pivot) > _LEAST_PIVOT else -_LEAST_PIVOT


@kernel
def bisect(diagonal: Floats, beside: Floats, values: Floats, pivots: Floats, n_below: Floats) -> None:
    """Set ``values``, which start at zero, to the largest eigenvalues in ascending order. The rest is workspace.

    A shifted matrix has as many negative pivots as there are eigenvalues below the shift (Sturm).
    """
    size = diagonal.size
    step = 0.5
    for _ in range(BISECTIONS):
        for j in range(values.size):
            pivots[j] = 1.0
            n_below[j] = 0.0
        for i in range(size):
            entry = diagonal[i]
            square = beside[i - 1] ** 2 if i else 0.0
            for j in range(values.size):
                pivots[j] = _pivot(entry - values[j], square, pivots[j])
                n_below[j] += pivots[j] < 0
        for j in range(values.size):
            values[j] += -step if n_below[j] > size - values.size + j else step
        step /= 2


@kernel
def twist(diagonal: Floats, beside: Floats, values: Floats, downward: Floats, upward: Floats, vectors: Floats) -> None:
    """Set the rows of ``vectors`` to eigenvectors, by twisted factorisations (Parlett and Dhillon 1997).

    Each is 1 at about its largest entry. The pivots (row, eigenvalue) from either end give the ratios on that side.
    """
    last = diagonal.size - 1
    for j in range(values.size):
        downward[0, j] = _pivot(diagonal[0] - values[j], 0.0, 1.0)
        upward[last, j] = _pivot(diagonal[last] - values[j], 0.0, 1.0)
    for i in range(last):
        k = last - 1 - i
        for j in range(values.size):
            downward[i + 1, j] = _pivot(diagonal[i + 1] - values[j], beside[i] ** 2, downward[i, j])
            upward[k, j] = _pivot(diagonal[k] - values[j], beside[k] ** 2, upward[k + 1, j])
    for j in range(values.size):
        peak = 0
        least = 0.0
        for i in range(last + 1):
            residual = abs(downward[i, j] + upward[i, j] - diagonal[i] + values[j])
            if i == 0 or residual < least:
                peak = i
                least = residual
        vectors[j, peak] = 1.0
        for i in range(peak - 1, -1, -1):
            vectors[j, i] = -beside[i] / downward[i, j] * vectors[j, i + 1]
        for i in range(peak, last):
            vectors[j, i + 1] = -beside[i] / upward[i + 1, j] * vectors[j, i]
