"""`patch` and `unpatch`, in this process and in fresh ones."""

import logging
import sys
import types

import pytest
import pyttb
import tensorly
from tensorly import decomposition

import mtc_fast as mtc
from mtc_fast.backends import _tally, patching
from mtc_fast.backends import pyttb as fast_pyttb
from mtc_fast.backends import tensorly as fast
from tests.backends.helpers import TENSOR, assert_close, python


@pytest.fixture(autouse=True)
def _unpatched():
    yield
    mtc.unpatch()


def library(monkeypatch, name, source):
    module = types.ModuleType(name)
    monkeypatch.setitem(sys.modules, name, module)
    exec(source, vars(module))
    return module


def globals_of_the_libraries():
    modules = {name: each for name, each in sys.modules.items() if name.startswith(("tensorly", "pyttb"))}
    return {(name, key): id(value) for name, module in modules.items() for key, value in vars(module).items()}


def test_every_stand_in_takes_its_place_and_leaves_it_again():
    before = globals_of_the_libraries()
    meta_path = list(sys.meta_path)
    mtc.patch()
    for name in set(fast.__all__) - {"use", "enable", "disable"}:
        assert getattr(decomposition, name) is getattr(fast, name)
    assert (pyttb.cp_als, pyttb.cp_apr) == (fast_pyttb.cp_als, fast_pyttb.cp_apr)
    mtc.unpatch()
    assert globals_of_the_libraries() == before
    assert sys.meta_path == meta_path


def test_names_that_were_imported_before_or_meanwhile(monkeypatch):
    original = decomposition.parafac
    early = library(monkeypatch, "early", "from tensorly.decomposition import parafac as fit")
    chosen = library(monkeypatch, "chosen", "from mtc_fast.backends.tensorly import parafac as fit")
    with mtc.patch():
        late = library(monkeypatch, "late", "from tensorly.decomposition._cp import parafac as fit")
        assert early.fit is late.fit is chosen.fit is fast.parafac
    assert early.fit is late.fit is original
    assert chosen.fit is fast.parafac


def test_an_inner_block_leaves_the_outer_patch_on():
    with mtc.patch():
        with mtc.patch():
            pass
        assert decomposition.tucker is fast.tucker
    assert decomposition.tucker is not fast.tucker


def test_blocks_that_overlap_as_in_two_threads():
    first, second = mtc.patch(), mtc.patch()
    first.__exit__(None, None, None)
    assert decomposition.tucker is fast.tucker
    second.__exit__(None, None, None)
    assert decomposition.tucker is not fast.tucker


def test_a_call_that_is_left_does_not_come_back(caplog):
    tensor = TENSOR * (1 + 1j)
    expected = tensorly.tucker_to_tensor(decomposition.tucker(tensor, [2, 2, 2]))
    nested = decomposition.partial_tucker

    def svd(matrix, **options):
        decomposition.parafac(TENSOR, 1, 1)
        return tensorly.truncated_svd(matrix, **options)

    with caplog.at_level(logging.INFO, "mtc_fast"), mtc.patch():
        assert decomposition.partial_tucker is not nested
        assert_close(decomposition.Tucker([2, 2, 2], svd=svd).fit_transform(tensor).to_tensor(), expected, 1e-12)
        decomposition.CP(2, 3).fit(TENSOR)
    assert caplog.messages[0] == "1 of 2 calls took the fast path."
    assert "partial_tucker: 1 left to the original, since the tensor is not" in caplog.text
    assert "parafac: 1 on the fast path." in caplog.text
    assert not _tally.take()


def test_a_backend_that_does_not_load_leaves_its_library_alone(monkeypatch):
    monkeypatch.setattr(patching, "_patch", patching._Patch())
    monkeypatch.setitem(sys.modules, "mtc_fast.backends.pyttb", None)
    with pytest.warns(UserWarning, match="pyttb is not patched"), mtc.patch():
        assert (decomposition.parafac, pyttb.cp_als.__module__) == (fast.parafac, "pyttb.cp_als")


@pytest.mark.parametrize("first", ["tensorly.decomposition._cp", "mtc_fast.backends.tensorly"])
def test_a_library_that_is_imported_after_the_patch(first):
    code = f"""
import sys, mtc_fast
mtc_fast.patch()
print("numpy" in sys.modules)
import {first}
from tensorly.decomposition import parafac
print(parafac.__module__, type(sys.modules["tensorly"].__loader__).__name__)
mtc_fast.unpatch()
print(parafac.__module__)
"""
    expected = ["False", "mtc_fast.backends.tensorly", "SourceFileLoader", "tensorly.decomposition._cp"]
    assert python("-c", code).stdout.split() == expected
