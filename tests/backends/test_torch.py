"""CPU torch tensors on TensorLy's PyTorch backend."""

import copy

import numpy as np
import pytest
import tensorly
from tensorly import decomposition

from mtc_fast.backends import _tally
from mtc_fast.backends import tensorly as fast
from tests.backends.helpers import TENSOR, WEIGHTS, assert_close, leaves

torch = pytest.importorskip("torch", reason="torch is optional")

SEEN = torch.tensor(WEIGHTS > 0.2).double()
FACTORS = [torch.tensor(np.random.default_rng(size).random((size, 2))) for size in TENSOR.shape]
ERRORS = {"n_iter_max": 4, "random_state": 0, "return_errors": True}


@pytest.fixture(autouse=True)
def _on_torch():
    _tally.take()
    with tensorly.backend_context("pytorch"):
        yield


def halve_first_factor(model, error):
    model.factors[0] = model.factors[0] / 2
    model.factors[1][0] *= error


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize(
    ("name", "rank", "options"),
    [
        ("parafac", 2, ERRORS),
        ("parafac", 2, ERRORS | {"init": "random", "mask": SEEN, "normalize_factors": True}),
        ("parafac", 2, ERRORS | {"init": (None, FACTORS), "callback": halve_first_factor}),
        ("parafac", 2, ERRORS | {"svd": tensorly.truncated_svd, "sparsity": 5}),
        ("non_negative_parafac", 2, ERRORS | {"init": "random"}),
        ("non_negative_parafac_hals", 2, ERRORS | {"init": "random"}),
        ("tucker", [3, 2, 2], ERRORS | {"mask": SEEN}),
        ("tucker", [3, 2, 2], ERRORS | {"init": "random"}),
        ("tucker", [2, 2, 2], {"init": FACTORS, "fixed_factors": [1], "n_iter_max": 3}),
        ("partial_tucker", [3, 2], {"modes": [0, 2], "n_iter_max": 3}),
    ],
)
def test_the_results_are_tensorlys_in_type_dtype_and_value(name, rank, options, dtype):
    def cast(value):
        if isinstance(value, list | tuple):
            return type(value)(map(cast, value))
        return value.to(dtype) if torch.is_tensor(value) else value

    tensor = torch.tensor(TENSOR.T, dtype=dtype).permute(2, 1, 0)
    options = {key: cast(value) for key, value in options.items()}
    ours, theirs = (getattr(each, name)(tensor, rank, **copy.deepcopy(options)) for each in (fast, decomposition))
    assert [reason for _, reason in _tally.take()] == [None]
    assert type(ours) is type(theirs)
    for own, other in zip(leaves(ours), leaves(theirs), strict=True):
        assert (type(own), own.dtype, own.shape) == (torch.Tensor, dtype, other.shape)
        assert_close(own.numpy(), other.numpy(), 1e-3 if dtype == torch.float32 else 1e-8)
    assert torch.equal(tensor, torch.tensor(TENSOR, dtype=dtype))


@pytest.mark.parametrize("which", ["tensor", "mask"])
def test_gradients_flow_through_tensorly(which):
    given = {"tensor": torch.tensor(TENSOR), "mask": SEEN.clone()}
    given[which].requires_grad_()
    fast.parafac(rank=2, n_iter_max=2, init="random", **given).factors[0].sum().backward()
    assert given[which].grad.abs().sum() > 0


def test_a_parameter_is_fast_where_no_gradient_is_recorded():
    with torch.no_grad():
        fast.tucker(torch.nn.Parameter(torch.tensor(TENSOR)), [2, 2, 2])
    assert _tally.take() == {("partial_tucker", None): 1}


@pytest.mark.parametrize(
    ("tensor", "reason"),
    [
        (torch.ones((3, 3, 3), device="meta"), "not on the CPU"),
        (torch.ones((3, 3, 3), dtype=torch.bfloat16), "cannot be viewed"),
        (torch.ones((3, 3, 3), dtype=torch.complex64), "float32 or float64"),
    ],
)
def test_other_tensors_are_left(tensor, reason):
    fast.parafac(tensor, 1, n_iter_max=0, init="random")
    [(_, told)] = _tally.take()
    assert reason in told
