"""Which calls are left to TensorLy, and what those that are not print and warn of."""

import copy
import inspect

import numpy as np
import pytest
import scipy.sparse
import tensorly
from numpy.testing import assert_allclose
from tensorly import decomposition, tenalg

import mtc_fast as mtc
from mtc_fast.backends import _calls, _tucker
from mtc_fast.backends import tensorly as fast
from mtc_fast.backends._dispatch import NotOursError
from tests.backends.helpers import TENSOR, WEIGHTS, assert_close, numbers_in

FACTORS = [np.random.default_rng(size).random((size, 2)) for size in TENSOR.shape]
SPARSE = scipy.sparse.coo_array(TENSOR)


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"init": 3}, "value of init"),
        ({"init": (None, FACTORS[:2])}, "value of init"),
        ({"init": (None, [*FACTORS[:2], FACTORS[0]])}, "value of init"),
        ({"init": (np.ones(3), FACTORS)}, "value of init"),
        ({"n_iter_max": -1}, "value of n_iter_max"),
        ({"fixed_modes": [3]}, "value of fixed_modes"),
        ({"fixed_modes": [-1]}, "value of fixed_modes"),
        ({"svd": "best"}, "value of svd"),
        ({"callback": 1}, "value of callback"),
        ({"tol": "small"}, "value of tol"),
        ({"sparsity": -1}, "value of sparsity"),
        ({"sparsity": 3}, "a sparse component would make it dense"),
        ({"mask": WEIGHTS * np.nan}, "the mask is not an array of finite"),
        ({"mask": WEIGHTS[:2]}, "the mask is not an array of finite"),
        ({"tensor": mtc.prepare(TENSOR), "mask": WEIGHTS}, "takes no mask, so give the original"),
        ({"tensor": SPARSE * 0}, "the tensor is zero"),
    ],
)
def test_a_sparse_call_that_only_tensorly_could_take_is_refused(options, reason):
    with pytest.raises(mtc.InputError, match=f"parafac cannot take this sparse or prepared tensor: .*{reason}"):
        fast.parafac(**{"tensor": SPARSE, "rank": 2} | options)


@pytest.mark.parametrize(
    ("name", "value", "reason"),
    [("__version__", "0.9.0", "0.9.0 is older than 0.10"), ("get_backend", lambda: "jax", "backend is jax")],
)
def test_another_tensorly_gets_no_fast_path(monkeypatch, name, value, reason):
    monkeypatch.setattr(tensorly, name, value)
    with pytest.raises(mtc.InputError, match=reason):
        fast.parafac(SPARSE, 2)


def test_an_unknown_option_must_be_at_its_default():
    _calls.check_options({"new": None}, {"new": None}, (2, 2), 1)
    with pytest.raises(NotOursError, match="value of new"):
        _calls.check_options({"new": 1}, {"new": None}, (2, 2), 1)


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"tensor": TENSOR * 1j}, "real numbers"),
        ({"tensor": TENSOR * 0}, "is zero"),
        ({"modes": [0, 0]}, "not distinct"),
        ({"modes": [0, 3]}, "not distinct"),
        ({"modes": []}, "not distinct"),
        ({"rank": [2, 2]}, "for each mode"),
        ({"rank": [2, 0, 2]}, "for each mode"),
        ({"rank": 0}, "for each mode"),
        ({"init": (np.ones((2, 2, 2)) * 1j, FACTORS)}, "the start is not"),
    ],
)
def test_a_tucker_call_is_left_with_its_reason(options, reason):
    defaults = {name: each.default for name, each in inspect.signature(fast.partial_tucker).parameters.items()}
    with pytest.raises(NotOursError, match=reason):
        _tucker.partial_tucker(defaults | {"tensor": TENSOR, "rank": [2] * 3} | options, defaults)


@pytest.mark.parametrize(("rank", "shape", "line"), [(None, (6, 5, 4), "keeps its size"), (2, (2, 5, 2), "2 modes")])
def test_a_missing_or_single_tucker_rank_is_warned_of(rank, shape, line):
    with pytest.warns(Warning, match=line):
        (core, _), _ = fast.partial_tucker(TENSOR, rank, modes=[2, 0])
    assert core.shape == shape


def test_a_dense_mask_on_a_sparse_tensor():
    ours = fast.parafac(SPARSE, 2, 3, mask=WEIGHTS > 0.2)
    assert_close(ours.to_tensor(), decomposition.parafac(TENSOR, 2, 3, mask=WEIGHTS > 0.2).to_tensor())


def test_options_that_are_ignored_are_warned_of(recwarn):
    fast.non_negative_parafac_hals(TENSOR, 2, 2, nn_modes=[0], sparsity_coefficients=[0.1, 0, 0.1])
    fast.parafac(TENSOR, 2, 2, fixed_modes=[0])
    fast.parafac(TENSOR, 2, 2, fixed_modes=[2])
    first, second = (str(each.message) for each in recwarn)
    assert "coefficient of mode 2 is ignored" in first
    assert "last mode cannot be fixed" in second


@pytest.mark.parametrize(("name", "fixed"), [("parafac", [0, 1, 2]), ("non_negative_parafac_hals", [2])])
def test_the_last_mode_can_be_fixed_by_hals_or_with_all_others(name, fixed):
    model = getattr(fast, name)(TENSOR, 2, 3, (None, FACTORS), fixed_modes=fixed)
    assert [mode for mode in range(3) if np.allclose(model.factors[mode], FACTORS[mode])] == fixed


@pytest.mark.parametrize(
    ("name", "rank", "options"),
    [
        ("parafac", 2, {"tol": 1e-3, "verbose": 2}),
        ("parafac", 2, {"linesearch": True, "n_iter_max": 30, "tol": 1e-30}),
        ("non_negative_parafac", 2, {"tol": 1e-3, "init": "random"}),
        ("partial_tucker", [2, 2, 2], {"tol": 1e-4}),
    ],
)
def test_the_printed_numbers_are_tensorlys(name, rank, options, capsys):
    numbers = []
    for module in (fast, decomposition):
        getattr(module, name)(TENSOR, rank, **{"verbose": 1, "random_state": 0} | copy.deepcopy(options))
        numbers.append(numbers_in(capsys.readouterr().out))
    assert numbers[0]
    assert_allclose(*numbers, atol=1e-7)


def test_failed_line_searches_are_undone_and_shorten_the_jumps(capsys):
    results = []
    for module in (fast, decomposition):
        model = module.parafac(TENSOR, 3, 22, linesearch=True, l2_reg=0.5, tol=1e-30, verbose=1)
        lines = [line for line in capsys.readouterr().out.splitlines() if "error" not in line]
        results.append((model.to_tensor(), lines))
    assert_close(results[0][0], results[1][0])
    assert results[0][1] == results[1][1]
    assert "Reducing acceleration." in results[0][1]


def test_a_component_that_is_zero_in_one_mode_has_no_weight():
    init = None, [FACTORS[0], FACTORS[1] * [1, 0], FACTORS[2]]
    model = fast.non_negative_parafac_hals(TENSOR, 2, 1, init, fixed_modes=[1], normalize_factors=True)
    assert model.weights[1] == 0 < model.weights[0]
    assert not model.factors[0][:, 1].any()


def test_a_truthy_value_that_is_not_true_does_not_end_the_fit():
    assert len(fast.parafac(TENSOR, 2, 4, tol=0, callback=lambda *_: 1, return_errors=True)[1]) == 4


@pytest.mark.parametrize("factors", [FACTORS[:2], [FACTORS[0], FACTORS[0], FACTORS[2]]])
def test_the_hook_leaves_factors_that_do_not_fit_to_tensorlys_errors(factors):
    with fast.use(), pytest.raises(ValueError, match=r"shape|size|dimension"):
        tenalg.unfolding_dot_khatri_rao(TENSOR, (None, factors), 0)


def test_nested_uses_restore_the_backend_even_after_an_error():
    with fast.use():
        with pytest.raises(KeyError), fast.use():
            raise KeyError
        assert tenalg.get_backend() == "mtc_fast"
    assert tenalg.get_backend() == "core"


@pytest.mark.parametrize("options", [{}, {"l2_reg": 0.1, "normalize_factors": True}])
def test_a_rank_far_above_the_lengths_of_the_modes(options):
    tensor = np.random.default_rng(0).normal(size=(14, 13, 12))
    ours, theirs = (each.parafac(tensor, 70, 3, "random", random_state=0, **options) for each in (fast, decomposition))
    assert_close(np.vstack(ours.factors), np.vstack(theirs.factors))


def test_a_high_rank_with_singular_systems_and_a_component_that_is_zero():
    start = [np.random.default_rng(size).random((size, 70)) * (np.arange(70) > 0) for size in TENSOR.shape]
    model = fast.parafac(TENSOR, 70, 3, (None, start))
    assert_close(model.to_tensor(), TENSOR)
    assert not np.vstack(model.factors)[:, 0].any()
    assert np.abs(np.vstack(model.factors)).max() < 100


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(("shape", "rank"), [((7, 6, 5), 48), ((7, 6, 5), 64), ((7, 6, 5), 65), ((600, 3, 3), 70)])
def test_many_sweeps_over_singular_systems_stay_exact_and_small(shape, rank, dtype):
    tensor = np.random.default_rng(0).random(shape).astype(dtype)
    for seed in range(3):
        model = fast.parafac(tensor, rank, 30, "random", tol=0, random_state=seed)
        assert_close(model.to_tensor(), tensor, 2e-3)
        assert np.abs(np.vstack(model.factors)).max() < 1000


def test_a_callback_that_gives_the_model_a_new_list_changes_nothing_as_in_tensorly():
    def rebind(model, error):
        model.factors = [2 * factor for factor in model.factors]

    assert_close(
        fast.parafac(TENSOR, 2, 4, callback=rebind).to_tensor(), decomposition.parafac(TENSOR, 2, 4).to_tensor()
    )


def test_a_sparse_component_has_the_dtype_of_the_factors():
    tensor = TENSOR.astype(np.float32)
    model, sparse = fast.parafac(tensor, 2, 2, sparsity=5, mask=np.ones_like(tensor))
    assert model.factors[0].dtype == sparse.dtype == np.float32
