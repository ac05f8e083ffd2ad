from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import pyttb
import tensorly
from numpy.testing import assert_allclose
from tensorly import decomposition, tenalg

from mtc_fast.backends import _hook
from mtc_fast.backends import pyttb as fast_pyttb
from mtc_fast.backends import tensorly as fast_tensorly
from tests.helpers import reference


def example(shape=(9, 8, 7, 3)):
    rng = np.random.default_rng(0)
    return rng.random(shape), [rng.random((3, size)).T for size in shape]


@pytest.mark.parametrize("dtype", [np.float64, np.float32, np.complex128])
@pytest.mark.parametrize("weights", [None, np.array([1, 2, 3])])
@pytest.mark.parametrize("shape", [(6, 5), (6, 5, 4)])
@pytest.mark.parametrize("is_plain", [False, True])
def test_tensorly_hook(shape, weights, dtype, is_plain, monkeypatch):
    monkeypatch.setattr(_hook, "_suits_one_product", lambda *_: is_plain)
    tensor, factors = example(shape)
    weighted = weights is not None and not (dtype is np.complex128 and len(shape) == 2)  # the core drops them there
    model = None if weights is None else weights.astype(dtype), [factor.astype(dtype) for factor in factors]
    with fast_tensorly.use():
        for mode in range(len(shape)):
            product = tenalg.unfolding_dot_khatri_rao(tensor.astype(dtype), model, mode)
            assert product.dtype == dtype
            assert_allclose(product, reference.mttkrp(tensor, factors, mode) * (weights if weighted else 1), rtol=1e-5)
    assert tenalg.get_backend() == "core"


@pytest.mark.parametrize("method", [decomposition.parafac, decomposition.non_negative_parafac_hals])
def test_tensorly_gives_the_same_factors(monkeypatch, method):
    tensor, factors = example()

    def run():
        return np.vstack(method(tensor, 3, 8, tensorly.cp_tensor.CPTensor((None, factors)).cp_copy(), tol=0).factors)

    calls = []
    mttkrp = _hook.dense_mttkrp
    plain = run()
    monkeypatch.setattr(_hook, "_suits_one_product", lambda *_: False)
    monkeypatch.setattr(_hook, "dense_mttkrp", lambda *arguments: calls.append(1) or mttkrp(*arguments))
    with fast_tensorly.use():
        assert_allclose(run(), plain, rtol=1e-7, atol=1e-10)
    assert len(calls) == 32


@pytest.mark.parametrize(("sparse", "start"), [(False, "given"), (False, "nvecs"), (True, "given")])
def test_pyttb_gives_the_same_factors(sparse, start):
    array, factors = example((9, 8, 7, 6))
    tensor = pyttb.tensor(array * (array > 0.9)).to_sptensor() if sparse else pyttb.tensor(array)
    model = pyttb.ktensor([np.asfortranarray(factor) for factor in factors], np.array([1.0, 2.0, 3.0]))
    wrapped = fast_pyttb.wrap(tensor)
    init = model if start == "given" else start
    plain, fast = (pyttb.cp_als(each, 3, init=init, maxiters=8, printitn=0)[0] for each in (tensor, wrapped))
    assert_allclose(fast.full().data, plain.full().data, atol=1e-7)
    assert_allclose(np.abs(np.vstack(fast.factor_matrices)), np.abs(np.vstack(plain.factor_matrices)), atol=1e-6)
    assert_allclose(wrapped.mttkrp(model, 1), tensor.mttkrp(model, 1))
    assert wrapped.mttkrp(model, 1).flags.f_contiguous
    assert wrapped.innerprod(model) == pytest.approx(tensor.innerprod(model))


def test_after_use_a_thread_follows_the_others_again():
    with fast_tensorly.use():
        pass
    with ThreadPoolExecutor(1) as other:
        other.submit(fast_tensorly.enable).result()
        followed = tenalg.get_backend()
        fast_tensorly.disable()
        assert (followed, other.submit(tenalg.get_backend).result()) == ("mtc_fast", "core")
