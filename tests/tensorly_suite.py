"""Runs TensorLy's installed tests with our backend on, and fails unless our MTTKRP was called."""

import os
import sys
from unittest.mock import patch

import pytest

from mtc_fast.backends import tensorly as backend

MODULES = [
    "tensorly.tenalg.tests.test_unfolding_dot_khatri_rao",
    "tensorly.decomposition.tests.test_cp",
    "tensorly.decomposition.tests.test_constrained_parafac",
    "tensorly.decomposition.tests.test_parafac2",
]


def main():
    calls, mttkrp = 0, backend.dense_mttkrp

    def counted(*arguments):
        nonlocal calls
        calls += 1
        return mttkrp(*arguments)

    with backend.use(), patch.object(backend, "dense_mttkrp", counted):
        status = pytest.main(
            ["-q", "-c", os.devnull, "-p", "no:cacheprovider", "--disable-warnings", "--pyargs", *MODULES]
        )
    print(f"mtc_fast's MTTKRP was called {calls:,} times.")
    return status or calls == 0


if __name__ == "__main__":
    sys.exit(main())
