"""The examples in docstrings write files and draw, so each runs in a folder of its own, with no screen."""

import gc
import os

import pytest

os.environ["MPLBACKEND"] = "agg"
# Numba's compiler and thousands of tests keep many objects alive, which each collection would scan again.
gc.set_threshold(100_000)


@pytest.fixture(autouse=True)
def _examples_in_a_scratch_folder(request):
    if isinstance(request.node, pytest.DoctestItem):
        request.getfixturevalue("monkeypatch").chdir(request.getfixturevalue("tmp_path"))
