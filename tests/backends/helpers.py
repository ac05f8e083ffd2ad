"""Tensors and comparisons that the tests of CP and of Tucker share."""

import re
import subprocess
import sys

import numpy as np
from hypothesis import strategies as st
from tensorly._factorized_tensor import FactorizedTensor

seeds = st.integers(0, 2**31)

shapes = st.lists(st.integers(4, 8), min_size=2, max_size=4).map(tuple)

TENSOR = np.random.default_rng(0).random((6, 5, 4))


def assert_close(ours, theirs, tolerance=1e-6):
    assert np.linalg.norm(ours - theirs) <= tolerance * np.linalg.norm(theirs)


def leaves(result):
    """List the arrays and numbers in a decomposition's result, however it is nested."""
    if isinstance(result, list | tuple | FactorizedTensor):
        return [leaf for part in result for leaf in leaves(part)]
    return [result]


def python(*words, cwd=None):
    return subprocess.run([sys.executable, *words], capture_output=True, text=True, cwd=cwd, check=False)


def without_numbers(lines):
    return re.sub(r"[-+]?\d[\d.]*(e[-+]\d+)?", "", lines)


def numbers_in(lines):
    return [float(each) for each in re.findall(r"-?\d+(?:\.\d+)?(?:e[-+]\d+)?", lines)]


WEIGHTS = np.random.default_rng(1).random(TENSOR.shape)
