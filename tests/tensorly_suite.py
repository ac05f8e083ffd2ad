"""Runs TensorLy's installed tests with our hook on, and those of CP again with our three functions in place of its own.

It fails unless both were really called.
"""

import importlib
import os
import sys
from unittest.mock import patch

import pytest
from tensorly.testing import assert_class_wrapper_correctly_passes_arguments

from mtc_fast.backends import _decompositions
from mtc_fast.backends import tensorly as backend

CP = "tensorly.decomposition.tests.test_cp"
MODULES = [
    CP,
    "tensorly.tenalg.tests.test_unfolding_dot_khatri_rao",
    "tensorly.decomposition.tests.test_constrained_parafac",
    "tensorly.decomposition.tests.test_parafac2",
]
FUNCTIONS = ["parafac", "non_negative_parafac", "non_negative_parafac_hals"]


def run(*arguments):
    return pytest.main(["-q", "-c", os.devnull, "-p", "no:cacheprovider", "--disable-warnings", "--pyargs", *arguments])


def recorded(function, results):
    return lambda *arguments: results.append(result := function(*arguments)) or result


def with_their_function(monkeypatch, function, *arguments, **options):
    """This part of a test is of TensorLy's classes, which call its own functions."""
    theirs = getattr(function, "__wrapped__", function)
    return assert_class_wrapper_correctly_passes_arguments(monkeypatch, theirs, *arguments, **options)


def main():
    products, verdicts = [], []
    with backend.use(), patch.object(backend, "dense_mttkrp", recorded(backend.dense_mttkrp, products)):
        hooked = run(*MODULES)
    with (
        patch.multiple(importlib.import_module(CP), **{name: getattr(backend, name) for name in FUNCTIONS}),
        patch(f"{CP}.assert_class_wrapper_correctly_passes_arguments", with_their_function),
        patch.object(_decompositions, "_is_ours", recorded(_decompositions._is_ours, verdicts)),
    ):
        replaced = run(CP)
    print(f"mtc_fast's MTTKRP was called {len(products):,} times through the hook.")
    print(f"{sum(verdicts):,} of {len(verdicts):,} calls of {', '.join(FUNCTIONS)} took the fast path.")
    return hooked or replaced or not (products and any(verdicts))


if __name__ == "__main__":
    sys.exit(main())
