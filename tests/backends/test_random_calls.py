"""Seeded random calls of every stand-in, against the original, on NumPy and on torch."""

import copy
import warnings
from importlib.util import find_spec

import numpy as np
import pytest
import pyttb
import tensorly
from numpy.testing import assert_allclose
from tensorly import decomposition
from tensorly.random import random_cp, random_parafac2

from mtc_fast.backends import _tally
from mtc_fast.backends import pyttb as fast_pyttb
from mtc_fast.backends import tensorly as fast
from tests.backends.helpers import leaves, numbers_in, without_numbers

N_CALLS = 25
SVDS = ["truncated_svd", "symeig_svd", "randomized_svd"]
TORCH = pytest.param("pytorch", marks=pytest.mark.skipif(not find_spec("torch"), reason="torch is optional"))


class Draw:
    """Arguments that leave every system well conditioned, so that rounding decides nothing."""

    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)

    def one(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def some(self, **options):
        return {name: value for name, value in options.items() if self.rng.random() < 0.4}

    def cells(self, shape):
        return tensorly.tensor(np.array(self.rng.random(shape), order=self.one("C", "F")))

    def tensor(self, fewest_modes=3):
        return self.cells(self.rng.integers(5, 10, self.rng.integers(fewest_modes, 5)))

    def mask(self, tensor):
        return tensorly.tensor(1.0 * (self.rng.random(tensor.shape) < 0.9))

    def seed(self):
        return self.one(3, np.random.RandomState(3))

    def cp(self, **options):
        tensor = self.tensor()
        common = self.some(normalize_factors=True, fixed_modes=[0], tol=1e-3)
        options = {name: value(tensor) if callable(value) else value for name, value in options.items()}
        required = {"rank": self.one(1, 2, 3), "n_iter_max": self.one(2, 9), "return_errors": True}
        return tensor, required | {"init": "random", "random_state": self.seed()} | common | self.some(**options)

    def parafac(self):
        return self.cp(init="svd", svd=self.one(*SVDS), mask=self.mask, l2_reg=0.1, linesearch=True)

    def non_negative_parafac(self):
        return self.cp(mask=self.mask)

    def non_negative_parafac_hals(self):
        return self.cp(nn_modes=[0, 2])

    def tucker(self):
        tensor = self.tensor()
        options = self.some(
            init="random", svd=self.one(*SVDS), mask=self.mask(tensor), return_errors=True, verbose=True
        )
        return tensor, {
            "rank": [self.one(2, 3) for _ in tensor.shape],
            "n_iter_max": 4,
            "random_state": self.seed(),
        } | options

    def tensor_train(self):
        tensor = self.tensor(2)
        rank = self.one(1, 3, 50, [1, *(self.one(2, 4, 9) for _ in tensor.shape[1:]), 1])
        return tensor, {"rank": rank, "random_state": self.seed()} | self.some(svd="randomized_svd", verbose=True)

    def robust_pca(self):
        tensor = self.tensor(2) * self.one(1, 100)
        options = self.some(
            mask=self.mask(tensor), reg_J=0.5, mu_max=3.0, learning_rate=1.4, tol=1e-2, return_errors=True
        )
        return tensor, {"reg_E": self.one(0.1, 0.3), "mu_init": self.one(1e-4, 0.1), "n_iter_max": 40} | options

    def parafac2(self):
        rank = self.one(1, 2, 3)
        n_columns = self.one(4, 9)
        lengths = [20, *self.rng.integers(self.one(1, 4), 20, 5)]
        slices = [self.cells((length, n_columns)) for length in lengths]
        context = tensorly.context(slices[0])
        model = random_parafac2(
            [each.shape for each in slices], rank, random_state=1, normalise_factors=True, **context
        )
        init = self.one("random", "svd", model)
        options = self.some(
            svd="randomized_svd",
            normalize_factors=True,
            linesearch=False,
            nn_modes=[2],
            n_iter_parafac=2,
            tol=1e-3,
            mask=[tensorly.where(each > 0.1, 1.0, 0.0 * each) for each in slices],
        )
        if "mask" not in options and self.rng.random() < 0.3:
            slices = self.cells((5, 7, n_columns))
            init = self.one("svd", random_cp(slices.shape, rank, random_state=1, **context))
        required = {"rank": rank, "init": init, "n_iter_max": self.one(1, 14), "return_errors": True}
        return slices, required | {"random_state": self.seed()} | options


@pytest.mark.parametrize("backend", ["numpy", TORCH])
@pytest.mark.parametrize(
    "name",
    [
        "parafac",
        "non_negative_parafac",
        "non_negative_parafac_hals",
        "tucker",
        "tensor_train",
        "parafac2",
        "robust_pca",
    ],
)
def test_tensorlys_results_lines_and_random_numbers(name, backend, capsys):
    def outcome(module, tensor, options):
        tensor, options = copy.deepcopy((tensor, options))
        result = getattr(module, name)(tensor, **options)
        seed = options.get("random_state")
        return result, capsys.readouterr().out, seed.rand() if isinstance(seed, np.random.RandomState) else None

    _tally.take()
    with tensorly.backend_context(backend), warnings.catch_warnings(action="ignore"):
        for seed in range(N_CALLS):
            call = getattr(Draw(seed), name)()
            ours, our_lines, our_next = outcome(fast, *call)
            theirs, their_lines, their_next = outcome(decomposition, *call)
            assert (type(ours), without_numbers(our_lines), our_next) == (
                type(theirs),
                without_numbers(their_lines),
                their_next,
            )
            assert_allclose(numbers_in(our_lines), numbers_in(their_lines), atol=1e-7)
            for own, other in zip(leaves(ours), leaves(theirs), strict=True):
                assert (type(own), own.dtype, own.shape) == (type(other), other.dtype, other.shape)
                assert_allclose(own, other, rtol=1e-6, atol=1e-6, err_msg=f"seed {seed}")
    assert [reason for _, reason in _tally.take()] == [None]


@pytest.mark.parametrize("name", ["cp_als", "cp_apr"])
def test_pyttbs_results(name):
    for seed in range(N_CALLS):
        draw = Draw(seed)
        tensor = pyttb.tensor(np.asfortranarray(np.floor(4 * draw.tensor())))
        tensor = draw.one(tensor, tensor.to_sptensor())
        rank = draw.one(1, 2, 3)
        start = pyttb.ktensor([np.asfortranarray(draw.rng.random((size, rank))) for size in tensor.shape])
        options = {"maxiters": draw.one(1, 3), "printitn": 0}
        ours, theirs = (
            getattr(each, name)(tensor, rank, init=start.copy(), **options)[0] for each in (fast_pyttb, pyttb)
        )
        assert_allclose(ours.full().data, theirs.full().data, atol=1e-7)
