"""Runs TensorLy's installed tests with our hook on, and those of CP and Tucker again with our functions in place of its
own.

It fails unless the hook was called, and nine in ten of the valid calls on real arrays took the fast path.
"""

import importlib
import os
import sys
from contextlib import ExitStack
from functools import wraps
from unittest.mock import patch

import numpy as np
import pytest
from tensorly import decomposition
from tensorly.testing import assert_class_wrapper_correctly_passes_arguments

from mtc_fast.backends import _tucker
from mtc_fast.backends import tensorly as backend

CP = "tensorly.decomposition.tests.test_cp"
MODULES = [
    CP,
    "tensorly.tenalg.tests.test_unfolding_dot_khatri_rao",
    "tensorly.decomposition.tests.test_constrained_parafac",
    "tensorly.decomposition.tests.test_parafac2",
]
TUCKER = "tensorly.decomposition.tests.test_tucker"
FUNCTIONS = {CP: ["parafac", "non_negative_parafac", "non_negative_parafac_hals"], TUCKER: ["tucker", "partial_tucker"]}


def run(*arguments):
    return pytest.main(["-q", "-c", os.devnull, "-p", "no:cacheprovider", "--disable-warnings", "--pyargs", *arguments])


def recorded(function, results):
    def record(*arguments):
        results.append(function(*arguments))
        return results[-1]

    return record


def counted(function, are_real):
    @wraps(function)
    def call(tensor, *arguments, **options):
        result = function(tensor, *arguments, **options)
        are_real.append(np.isrealobj(tensor))
        return result

    return call


def with_their_function(monkeypatch, function, *arguments, **options):
    """This part of a test is of TensorLy's classes, which call its own functions."""
    theirs = getattr(decomposition, function.__name__)
    return assert_class_wrapper_correctly_passes_arguments(monkeypatch, theirs, *arguments, **options)


def main():
    products = []
    calls = []
    fast = []
    with backend.use(), patch.object(backend, "dense_mttkrp", recorded(backend.dense_mttkrp, products)):
        hooked = run(*MODULES)
    with ExitStack() as stack:
        for module, names in FUNCTIONS.items():
            ours = {name: counted(getattr(backend, name), calls) for name in names}
            stack.enter_context(patch.multiple(importlib.import_module(module), **ours))
            stack.enter_context(patch(f"{module}.assert_class_wrapper_correctly_passes_arguments", with_their_function))
        for home in (backend, _tucker):
            stack.enter_context(patch.object(home, "decompose", recorded(home.decompose, fast)))
        replaced = run(*FUNCTIONS)
    print(f"mtc_fast's MTTKRP was called {len(products):,} times through the hook.")
    print(f"{len(fast):,} of {sum(calls):,} valid calls on real NumPy arrays took the fast path.")
    return hooked or replaced or not (products and len(fast) >= 0.9 * sum(calls) > 0)


if __name__ == "__main__":
    sys.exit(main())
