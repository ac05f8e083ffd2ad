"""Whole decompositions, beside TensorLy's and pyttb's own."""

import copy
import inspect
import io
import warnings
from contextlib import redirect_stdout
from unittest.mock import patch

import numpy as np
import pytest
import pyttb
import scipy.optimize
import scipy.sparse
import sparse
import tensorly
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from tensorly import decomposition

import mtc_fast as mtc
from mtc_fast.backends import _calls
from mtc_fast.backends import pyttb as fast_pyttb
from mtc_fast.backends import tensorly as fast_tensorly
from mtc_fast.decompositions.classic import fits
from tests.backends.helpers import TENSOR, WEIGHTS, assert_close, seeds, shapes, without_numbers
from tests.helpers import reference

NAMES = ["parafac", "non_negative_parafac", "non_negative_parafac_hals"]


@pytest.fixture(params=["in one kernel", "on all threads"])
def either_size(request, monkeypatch):
    if request.param == "on all threads":
        monkeypatch.setattr(fits, "_SMALL_PASS", 0)


@pytest.mark.parametrize("name", NAMES)
@given(
    seed=seeds,
    shape=shapes,
    rank=st.integers(1, 3),
    dtype=st.sampled_from([np.float64, np.float64, np.float32]),
    order=st.sampled_from("CF"),
    init=st.sampled_from(["svd", "random", "given"]),
    masked=st.booleans(),
    tol=st.sampled_from([1e-12, 1e-3]),
    normalize=st.booleans(),
)
def test_tensorlys_result(name, seed, shape, rank, dtype, order, init, masked, tol, normalize):
    rng = np.random.default_rng(seed)
    tensor = np.array(rng.gamma(2, 20 if seed % 2 and dtype is np.float64 else 1, shape), dtype, order=order)
    options = {"n_iter_max": 6, "init": init, "random_state": seed, "return_errors": True}
    options["tol"] = tol if dtype is np.float64 else 1e-30  # in float32, when to stop is a matter of rounding
    if init == "given":
        options["init"] = tensorly.cp_tensor.CPTensor((None, [rng.random((n, rank)).astype(dtype) for n in shape]))
    elif len(shape) > 2 and name != "non_negative_parafac_hals":
        options["normalize_factors"] = normalize
    if masked and name != "non_negative_parafac_hals":
        options["mask"] = (rng.random(shape) < 0.9).astype(dtype)
    before = tensor.copy()
    their_options = copy.deepcopy(options)
    with patch.object(fast_tensorly, "decompose", wraps=fast_tensorly.decompose) as fast_path:
        ours, errors = getattr(fast_tensorly, name)(tensor, rank, **options)
    assert fast_path.called
    assert_array_equal(tensor, before)
    theirs, their_errors = getattr(decomposition, name)(tensor, rank, **their_options)
    assert (type(ours), ours.factors[0].dtype) == (type(theirs), theirs.factors[0].dtype)
    assert_close(ours.to_tensor(), theirs.to_tensor(), 1e-6 if dtype is np.float64 else 2e-3)
    if dtype is np.float64:
        assert_allclose(errors, their_errors, rtol=1e-6)
        assert_close(np.vstack([ours.weights, *ours.factors]), np.vstack([theirs.weights, *theirs.factors]), 1e-5)


def both(name, tensor, rank, caplog, **options):
    """Our result and TensorLy's, with the lines that each prints. Ours must take the fast path."""
    results = []
    for module in (fast_tensorly, decomposition):
        with warnings.catch_warnings(), redirect_stdout(io.StringIO()) as lines, caplog.at_level("DEBUG", "mtc_fast"):
            warnings.simplefilter("ignore")
            result = getattr(module, name)(tensor, rank, random_state=0, **copy.deepcopy(options))
        results.append((result, lines.getvalue()))
    assert [f"{name}: fast path" in record.message for record in caplog.records] == [True]
    return results


GIVEN = np.array([2.0, 0.5, 3.0]), [np.random.default_rng(size).random((size, 3)) for size in TENSOR.shape]

SHARED = [
    {"verbose": 2},
    {"normalize_factors": True},
    {"normalize_factors": True, "init": GIVEN},
    {"fixed_modes": [0], "init": GIVEN},
    {"fixed_modes": (1,), "normalize_factors": True},
    {"svd": "randomized_svd"},
    {"cvg_criterion": "rec_error", "tol": 1e-3},
    {"n_iter_max": 0},
]

MASKED = [{"mask": WEIGHTS}, {"mask": WEIGHTS > 0.2}, {"mask": WEIGHTS, "tol": 0}, {"fixed_modes": [0, 2]}]

OPTIONS = {
    "parafac": [
        *SHARED,
        *MASKED,
        {"orthogonalise": True},
        {"orthogonalise": 4, "normalize_factors": True},
        {"l2_reg": 0.1, "normalize_factors": True},
        {"linesearch": True, "verbose": 1, "n_iter_max": 60},
        {"linesearch": True, "normalize_factors": True, "fixed_modes": [0]},
        {"linesearch": True, "mask": WEIGHTS, "n_iter_max": 30},
        {"linesearch": True, "mask": WEIGHTS > 0.2, "n_iter_max": 30},
        {"mask": WEIGHTS[:1] > 0.2, "init": "random"},
    ],
    "non_negative_parafac": [*SHARED, *MASKED],
    "non_negative_parafac_hals": [
        *SHARED,
        {"nn_modes": [0, 2]},
        {"nn_modes": None},
        {"sparsity_coefficients": 0.01},
        {"sparsity_coefficients": [0.05, None, 0.01], "normalize_factors": True, "init": "random"},
    ],
}


@pytest.mark.usefixtures("either_size")
@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize(("name", "options"), [(name, each) for name in NAMES for each in OPTIONS[name]])
def test_every_option_on_the_fast_path(name, options, order, caplog):
    options = {"n_iter_max": 12, "return_errors": True} | options
    results = both(name, np.array(TENSOR, order=order), 3, caplog, **options)
    ((ours, errors), lines), ((theirs, their_errors), their_lines) = results
    assert_close(np.vstack([ours.weights, *ours.factors]), np.vstack([theirs.weights, *theirs.factors]), 1e-5)
    assert_allclose(errors, their_errors, rtol=1e-6)
    assert without_numbers(lines).count("\n") == without_numbers(their_lines).count("\n")


@pytest.mark.usefixtures("either_size")
@pytest.mark.parametrize("options", [{"sparsity": 7}, {"sparsity": 0.1, "mask": WEIGHTS > 0.1}, {"sparsity": 500}])
def test_a_sparse_component(options, caplog):
    results = both("parafac", np.asfortranarray(TENSOR), 2, caplog, n_iter_max=5, return_errors=True, **options)
    ((ours, part), errors), ((theirs, their_part), their_errors) = (result for result, _ in results)
    assert_close(ours.to_tensor(), theirs.to_tensor())
    assert_allclose(part, their_part, atol=1e-8)
    assert_allclose(errors, their_errors, atol=1e-8)


@pytest.mark.usefixtures("either_size")
@pytest.mark.parametrize("mask", [None, WEIGHTS > 0.2])
def test_a_callback_sees_each_sweep_and_can_end_the_fit(mask):
    seen = {fast_tensorly: [], decomposition: []}
    for module, shown in seen.items():

        def callback(model, error, shown=shown):
            shown.append([error, model.to_tensor().sum()])
            return len(shown) == 4

        module.parafac(TENSOR, 2, callback=callback, mask=mask)
    assert len(seen[fast_tensorly]) == 4
    assert_allclose(*seen.values())


def clip_in_place(model, error):
    np.clip(model.factors[0], 0, None, out=model.factors[0])


def replace_a_factor(model, error):
    model.factors[1] = abs(model.factors[1])


def halve_a_weight(model, error):
    model.weights[0] *= 0.5


@pytest.mark.usefixtures("either_size")
@pytest.mark.parametrize("options", [{}, {"mask": WEIGHTS > 0.2}, {"normalize_factors": True, "linesearch": True}])
@pytest.mark.parametrize("callback", [clip_in_place, replace_a_factor, halve_a_weight])
def test_a_callbacks_changes_steer_the_fit(callback, options):
    ours, theirs = (
        each.parafac(TENSOR - 0.5, 2, 10, callback=callback, **options) for each in (fast_tensorly, decomposition)
    )
    assert_close(np.vstack([ours.weights, *ours.factors]), np.vstack([theirs.weights, *theirs.factors]))


@pytest.mark.usefixtures("either_size")
def test_exact_hals_solves_each_factor():
    factors = fast_tensorly.non_negative_parafac_hals(TENSOR, 3, 2, exact=True).factors
    others = reference.khatri_rao(factors[:2])
    assert_allclose(factors[2], [scipy.optimize.nnls(others, row)[0] for row in reference.unfold(TENSOR, 2)], atol=1e-9)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(
    ("shape", "noise"), [((12, 11, 10), 0.05), ((12, 11, 10), 1e-7), ((500, 4, 3), 1e-3), ((450, 460), 0.05)]
)
def test_a_rank_above_the_datas_starts_as_tensorly_does(name, shape, noise, caplog):
    rng = np.random.default_rng(0)
    tensor = reference.full([rng.random((size, 2)) for size in shape]) + noise * rng.random(shape)
    (ours, _), (theirs, _) = both(name, tensor, 5, caplog, n_iter_max=0)
    for mine, their in zip(ours.factors, theirs.factors, strict=True):
        assert_close(mine, their, 1e-5)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(
    "tensor", [np.ones((6, 5, 4)), np.arange(120).reshape(6, 5, 4), np.eye(6)[:, :, None] * [1, 1]]
)
@pytest.mark.usefixtures("either_size")
def test_singular_values_that_fix_no_vectors(name, tensor):
    rank = 6 if len(tensor) == tensor.shape[1] else 3
    assert_close(getattr(fast_tensorly, name)(tensor, rank, 300, random_state=0).to_tensor(), tensor, 0.03)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("init", ["svd", "random"])
@pytest.mark.parametrize("form", [scipy.sparse.coo_array, sparse.COO, mtc.prepare, lambda x: mtc.prepare(x, "csf")])
def test_sparse_input_gives_the_dense_result(name, init, form):
    rng = np.random.default_rng(0)
    tensor = rng.random((600, 20, 30)) * (rng.random((600, 20, 30)) < 0.2)
    if init == "random":  # on an empty slice, TensorLy's SVD start turns on the last bit
        tensor[..., 4] = 0
    ours = getattr(fast_tensorly, name)(form(tensor), 3, 4, init, random_state=0)
    assert_close(ours.to_tensor(), getattr(decomposition, name)(tensor, 3, 4, init, random_state=0).to_tensor())


def test_sparse_input_is_never_made_dense():
    rng = np.random.default_rng(0)
    shape = (50_000, 40_000, 30_000)
    tensor = scipy.sparse.coo_array((rng.random(300), rng.integers(0, shape, (300, 3)).T), shape)
    assert fast_tensorly.parafac(tensor, 2, 3).shape == shape
    with pytest.raises(mtc.InputError, match="only 0 and 1"):
        fast_tensorly.parafac(tensor, 2, mask=tensor)
    assert fast_tensorly.parafac(tensor, 2, 3, "random", mask=tensor != 0).shape == shape


@pytest.mark.parametrize("cheap_to_fill", [0, 1000])
@pytest.mark.parametrize("fill_value", [0, 1])
@pytest.mark.parametrize("name", NAMES[:2])
def test_sparse_input_with_a_sparse_mask(name, fill_value, cheap_to_fill, monkeypatch):
    monkeypatch.setattr(_calls, "_CHEAP_TO_FILL", cheap_to_fill)
    tensor = TENSOR * (TENSOR > 0.4)
    mask = 1.0 * (WEIGHTS > 0.3)
    options = {"n_iter_max": 8, "init": "random", "random_state": 0, "return_errors": True}
    sparse_mask = sparse.COO.from_numpy(mask, fill_value)
    ours, errors = getattr(fast_tensorly, name)(sparse.COO(tensor), 2, mask=sparse_mask, **options)
    theirs, their_errors = getattr(decomposition, name)(tensor, 2, mask=mask, **options)
    assert_close(ours.to_tensor(), theirs.to_tensor())
    assert_allclose(errors, their_errors)


@pytest.mark.parametrize("rank", [2, 9, 17])
def test_a_small_tensor_of_any_width_gives_tensorlys_result(rank):
    tensor = np.random.default_rng(0).random((37, 19, 21))
    ours, theirs = (each.parafac(tensor, rank, 5, "random", random_state=0) for each in (fast_tensorly, decomposition))
    assert_close(ours.to_tensor(), theirs.to_tensor(), 1e-9)


@pytest.mark.usefixtures("either_size")
def test_an_ill_conditioned_system_keeps_its_digits():
    rng = np.random.default_rng(0)
    factors = [1 + 1e-4 * rng.random((size, 2)) for size in (9, 8, 7)]
    tensor = reference.full(factors)
    assert_close(fast_tensorly.parafac(tensor, 2, 1, (None, factors)).to_tensor(), tensor, 1e-10)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_nan_in_the_input_is_warned_of():
    tensor = np.where(WEIGHTS > 0.9, np.nan, TENSOR)
    with pytest.warns(mtc.DataWarning, match="NaN"):
        fast_tensorly.parafac(tensor, 2, 2, "random")
    with pytest.warns(mtc.DataWarning, match="NaN"):
        fast_pyttb.cp_als(pyttb.tensor(np.asfortranarray(tensor)), 2, maxiters=2, printitn=0)


@pytest.mark.usefixtures("either_size")
def test_cp_als_on_float32_stops_where_pyttb_does():
    rng = np.random.default_rng(0)
    tensor = reference.full([rng.normal(size=(size, 2)) for size in (30, 20, 10)]) + 0.1 * rng.normal(size=(30, 20, 10))
    tensor = pyttb.tensor(np.asfortranarray(tensor, np.float32))
    options = {"init": pyttb.ktensor([np.asfortranarray(rng.random((n, 2))) for n in tensor.shape]), "printitn": 0}
    ours, theirs = (each.cp_als(tensor, 2, 1e-9, **options)[2]["iters"] for each in (fast_pyttb, pyttb))
    assert ours == theirs


@pytest.mark.parametrize(
    "options", [{"kappa": 0.3, "kappatol": 0.05}, {"epsDivZero": 0.5}, {"maxinneriters": 2}, {"stoptol": 0.05}]
)
def test_each_option_of_cp_apr(options):
    rng = np.random.default_rng(0)
    tensor = pyttb.tensor(np.asfortranarray(rng.poisson(1.0, (8, 7, 6)), float))
    init = pyttb.ktensor([np.asfortranarray(rng.random((n, 3))) for n in tensor.shape])
    ours, theirs = (
        each.cp_apr(tensor, 3, maxiters=6, init=init.copy(), printitn=0, **options) for each in (fast_pyttb, pyttb)
    )
    assert_close(ours[0].full().data, theirs[0].full().data)
    assert_array_equal(ours[2]["nInnerIters"], theirs[2]["nInnerIters"])


@pytest.mark.parametrize(("name", "function"), list(zip(["CP", "CP_NN", "CP_NN_HALS"], NAMES, strict=True)))
def test_the_classes(name, function, caplog):
    with caplog.at_level("DEBUG", "mtc_fast"):
        fitted = getattr(fast_tensorly, name)(2, n_iter_max=5).fit(TENSOR)
    theirs, errors = getattr(decomposition, function)(TENSOR, 2, 5, return_errors=True)
    assert "fast path" in caplog.text
    assert_close(fitted.decomposition_.to_tensor(), theirs.to_tensor())
    assert_allclose(fitted.errors_, errors)


def test_what_is_left_to_tensorly_says_why(caplog):
    with caplog.at_level("DEBUG", "mtc_fast"):
        ours, theirs = (each.parafac(TENSOR * 1j + 1, 2, 8) for each in (fast_tensorly, decomposition))
    assert_close(ours.to_tensor(), theirs.to_tensor())
    assert "left to TensorLy, since the tensor is not" in caplog.text


@pytest.mark.parametrize("options", [{"rank": 2, "init": "best"}, {"rank": 2, "cvg_criterion": "x"}, {"rank": "x"}, {}])
@pytest.mark.parametrize("name", NAMES)
def test_a_mistake_raises_what_tensorly_raises(name, options):
    with pytest.raises((ValueError, TypeError)) as theirs:
        getattr(decomposition, name)(TENSOR, **options)
    with pytest.raises(theirs.type):
        getattr(fast_tensorly, name)(TENSOR, **options)
    assert inspect.signature(getattr(fast_tensorly, name)) == inspect.signature(getattr(decomposition, name))


@pytest.mark.parametrize("name", ["cp_als", "cp_apr"])
@given(seed=seeds, shape=shapes, rank=st.integers(1, 3), sparse=st.booleans(), drawn=st.booleans())
def test_pyttbs_result(name, seed, shape, rank, sparse, drawn):
    rng = np.random.default_rng(seed)
    results = []
    tensor = pyttb.tensor(np.asfortranarray(rng.poisson(1.5, shape), float))
    tensor = tensor.to_sptensor() if sparse else tensor
    init = "random" if drawn else pyttb.ktensor([np.asfortranarray(rng.random((n, rank))) for n in shape])
    for module in (fast_pyttb, pyttb):
        np.random.seed(seed)  # noqa: NPY002
        results.append(getattr(module, name)(tensor, rank, maxiters=4, init=copy.deepcopy(init), printitn=0))
    (ours, start, info), (theirs, their_start, their_info) = results
    assert_close(ours.full().data, theirs.full().data)
    assert_close(np.vstack([ours.weights, *ours.factor_matrices]), np.vstack([theirs.weights, *theirs.factor_matrices]))
    assert start.isequal(their_start)
    assert info.keys() == their_info.keys()
    for key in info.keys() & {"fit", "iters", "obj", "kktViolations", "nInnerIters"}:
        assert_allclose(info[key], their_info[key], rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize(
    "call", [lambda m: m.cp_apr(pyttb.tensor(-TENSOR), 2), lambda m: m.cp_als(pyttb.tensor(TENSOR), 0)]
)
def test_a_mistake_raises_what_pyttb_raises(call):
    with pytest.raises(AssertionError) as theirs:
        call(pyttb)
    with pytest.raises(AssertionError, match=str(theirs.value)):
        call(fast_pyttb)


@given(seed=seeds, shape=shapes, sparse=st.booleans(), fixsigns=st.booleans())
def test_the_options_and_lines_of_cp_als(seed, shape, sparse, fixsigns):
    rng = np.random.default_rng(seed)
    results = []
    tensor = pyttb.tensor(np.asfortranarray(rng.normal(size=shape) * (rng.random(shape) < 0.6)))
    options = {"dimorder": rng.permutation(len(shape)), "optdims": rng.permutation(len(shape))[1:]}
    options |= {"fixsigns": fixsigns, "printitn": 2, "stoptol": 1e-3, "maxiters": 9}
    options["init"] = pyttb.ktensor([np.asfortranarray(rng.normal(size=(n, 2))) for n in shape], np.array([2.0, 3.0]))
    for module in (fast_pyttb, pyttb):
        with redirect_stdout(io.StringIO()) as lines:
            model, _, info = module.cp_als(tensor.to_sptensor() if sparse else tensor, 2, **options)
        results.append(
            (np.vstack([model.weights, *model.factor_matrices]), info["iters"], without_numbers(lines.getvalue()))
        )
        assert all(factor.flags.f_contiguous for factor in model.factor_matrices)
    assert_close(results[0][0], results[1][0])
    assert results[0][1:] == results[1][1:]


@pytest.mark.parametrize("shape", [(14, 12, 10), (120, 110, 100)])
@pytest.mark.parametrize("every", [1, 2], ids=["contiguous", "strided"])
def test_a_callback_may_change_the_tensor(shape, every):
    def fitted(function):
        rng = np.random.default_rng(0)
        tensor = rng.random((*shape[:2], every * shape[2]))[..., ::every]
        is_missing = rng.random(shape) < 0.3

        def impute(model, error):
            tensor[is_missing] = model.to_tensor()[is_missing] / 2

        return function(tensor, 3, n_iter_max=4, init="random", random_state=0, callback=impute, return_errors=True)[0]

    assert_allclose(fitted(fast_tensorly.parafac).to_tensor(), fitted(decomposition.parafac).to_tensor(), atol=1e-8)


@pytest.mark.parametrize("name", ["tensor", "mask"])
def test_a_masked_fit_warns_of_a_callback_that_changes_its_input(name):
    rng = np.random.default_rng(0)
    given = {"tensor": rng.random((6, 5, 4)), "mask": 1.0 * (rng.random((6, 5, 4)) < 0.8)}
    with pytest.warns(UserWarning, match="which a masked fit ignores"):
        fast_tensorly.parafac(rank=2, n_iter_max=2, callback=lambda model, error: given[name][0].fill(0), **given)
