"""The least-squares step for a factor with few rows for its rank, where an inverse would cost more than it saves."""

import numpy as np
import scipy

from mtc_fast._types import Floats
from mtc_fast.kernels.blas import import_limited
from mtc_fast.kernels.classic.steps import Guard


class Cholesky:
    """The Cholesky factor of a Gram matrix. A singular one gets the slight ridge of a `Guard`."""

    def __init__(self, gram: Floats, guard: Guard) -> None:
        import_limited("scipy.linalg")
        diagonal = gram.diagonal()
        self._is_zero = diagonal == 0
        for jitter in (0.0, guard.jitter):
            raised = gram.copy()
            np.fill_diagonal(raised, diagonal * (1 + jitter) + self._is_zero)
            self._root, failure = scipy.linalg.lapack.dpotrf(raised.T, lower=True, clean=False, overwrite_a=True)
            pivots = self._root.diagonal() ** 2
            if not failure and (jitter or (diagonal / pivots).max() * len(gram) < guard.singular):
                return
        self._root[:] = np.nan

    def solve(self, target: Floats, rows: Floats) -> None:
        """Set ``rows`` so that their product with the Gram matrix is ``target``. A component that is zero stays so."""
        rows[:] = scipy.linalg.lapack.dpotrs(self._root, target.T, lower=True)[0].T
        rows[:, self._is_zero] = 0
