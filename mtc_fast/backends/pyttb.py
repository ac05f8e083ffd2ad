"""Fast replacements for pyttb's ``cp_als`` and ``cp_apr``.

>>> import numpy as np, pyttb
>>> model, start, info = cp_als(pyttb.tensor(np.ones((4, 3, 2))), 1, printitn=0)
>>> round(float(info["fit"]), 4)
1.0
"""

import itertools
import time
from collections.abc import Callable
from contextlib import suppress
from numbers import Integral
from typing import Any

import numpy as np

from mtc_fast._types import Floats
from mtc_fast.backends._dispatch import Library, NotOursError, Options, stand_in
from mtc_fast.backends._docstrings import docstring
from mtc_fast.decompositions.classic.alternating import Part, alternate
from mtc_fast.decompositions.classic.fits import CpFit, fit_of
from mtc_fast.decompositions.classic.poisson import Poisson, Settings
from mtc_fast.decompositions.classic.steps import LEAST_SQUARES, Step
from mtc_fast.decompositions.inplace import InPlace
from mtc_fast.decompositions.prepare import prepare, unmasked_array
from mtc_fast.decompositions.prepared import unwrap
from mtc_fast.decompositions.products import mttkrp
from mtc_fast.errors import InputError, missing_extra
from mtc_fast.tensors.cells import Cells, as_array, as_cells, is_sparse, nonzero_cells, warn_unless_finite
from mtc_fast.tensors.modes import in_runs

try:
    import pyttb
    from pyttb.pyttb_utils import parse_one_d
except ImportError:
    raise missing_extra("The pyttb wrapper", "pyttb") from None

__all__ = ["cp_als", "cp_apr", "wrap"]

_RETURNS = """model, start : pyttb.ktensor
    The result, and the model from which it started.
info : dict
    The fit and the settings, under pyttb's keys."""

# pyttb's names for the fields of `Settings`, in their order.
_SETTINGS = ("stoptol", "maxinneriters", "epsDivZero", "kappa", "kappatol")
# The arguments that pyttb's ``cp_apr`` reports under "params".
_REPORTED = ("stoptime", "maxiters", "printitn", "printinneritn", *_SETTINGS)


class _Wrapped:
    """A proxy for a pyttb tensor, with a fast MTTKRP, norm and inner product.

    Any other attribute, such as ``nvecs``, comes from the original tensor.
    """

    def __init__(self, tensor: Any) -> None:
        self.original = tensor
        self._prepared = prepare(tensor)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self.original, name)

    def __repr__(self) -> str:
        return f"wrap({type(self.original).__name__} of shape {self._prepared.shape})"

    def norm(self) -> float:
        return float(np.sqrt(unwrap(self._prepared).energy))

    def mttkrp(self, U: Any, n: int) -> Floats:
        if isinstance(U, pyttb.ktensor):
            return np.asfortranarray(mttkrp(self._prepared, U.factor_matrices, n) * U.weights)
        return np.asfortranarray(mttkrp(self._prepared, U, n))

    def innerprod(self, other: Any) -> float:
        if isinstance(other, pyttb.ktensor) and tuple(other.shape) == self._prepared.shape:
            return float((self.mttkrp(other, 0) * other.factor_matrices[0]).sum())
        return float(self.original.innerprod(_unwrapped(other)))


def wrap(tensor: Any) -> Any:
    """Pack a tensor once, so that its MTTKRP is fast in pyttb's own functions too.

    Parameters
    ----------
    tensor : pyttb.tensor or pyttb.sptensor
        The tensor to pack. Its values are copied, so wrap it again after changing them.

    Returns
    -------
    wrapped : object
        A proxy that can be passed to pyttb's ``cp_als`` in place of the tensor.

    Raises
    ------
    InputError
        If the tensor is of another type, has fewer than two modes, or holds NaN or infinity.

    Examples
    --------
    >>> wrap(pyttb.tensor(np.ones((4, 3)))).mttkrp([np.ones((4, 1)), np.ones((3, 1))], 1).ravel()
    array([4., 4., 4.])
    """
    if isinstance(tensor, _Wrapped):
        return tensor
    if not isinstance(tensor, pyttb.tensor | pyttb.sptensor):
        raise InputError(f"wrap takes a pyttb tensor or sptensor, not {type(tensor).__name__}.")
    return _Wrapped(tensor)


def _unwrapped(tensor: Any) -> Any:
    return tensor.original if isinstance(tensor, _Wrapped) else tensor


def _handed_over(name: str, given: Any, reason: str) -> Any:
    tensor = _unwrapped(given)
    if type(tensor) in (pyttb.tensor, pyttb.sptensor):
        warn_unless_finite(tensor.vals if is_sparse(tensor) else tensor.data)
    return tensor


def _as_theirs(theirs: Callable[..., Any]) -> Callable[[Callable[[Options], Any]], Callable[..., Any]]:
    """Return a decorator that makes a function of all arguments by name the stand-in for pyttb's ``theirs``."""

    def decorate(ours: Callable[[Options], Any]) -> Callable[..., Any]:
        def fast(call: Options, defaults: Options) -> Any:
            tensor = _unwrapped(call["input_tensor"])
            if type(tensor) not in (pyttb.tensor, pyttb.sptensor):
                raise NotOursError("the tensor is not a tensor or an sptensor")
            return ours(call | {"input_tensor": tensor})

        example = f">>> {theirs.__name__}(pyttb.tensor(np.ones((4, 3, 2))), 1, printitn=0)[0].shape\n(4, 3, 2)"
        doc = docstring(str(ours.__doc__), theirs, _RETURNS, example)
        return stand_in(Library("pyttb", __name__, _handed_over), theirs, fast, doc)

    return decorate


def _is_count(value: Any) -> bool:
    return isinstance(value, Integral) and int(value) > 0


def _start(init: Any, shape: tuple[int, ...], rank: int) -> Any:
    """Return the given or randomly drawn starting ``ktensor``, or raise `NotOursError` if ``init`` does not fit."""
    if isinstance(init, str) and init.lower() == "random":
        return pyttb.ktensor([np.random.uniform(0, 1, (size, rank)) for size in shape])  # noqa: NPY002
    shapes = [each.shape for each in init.factor_matrices] if isinstance(init, pyttb.ktensor) else None
    if shapes != [(size, rank) for size in shape]:
        raise NotOursError("the start does not fit the tensor and the rank")
    return init


class _Measure(Part):
    """The part that computes pyttb's measure of fit, applies its stopping rule and prints its progress lines."""

    def __init__(self, model: CpFit, tolerance: float, print_every: int) -> None:
        self._model = model
        self._tolerance = tolerance
        self._print_every = print_every
        self.fit = self.residual = 0.0

    def after_sweep(self, sweep: int) -> bool:
        before = self.fit
        self.residual, norm = self._model.norms()
        self.fit = 1 - self.residual / norm
        change = abs(self.fit - before)
        settled = sweep > 0 and change < self._tolerance
        if self._print_every > 0 and (settled or sweep % self._print_every == 0):
            print(f" Iter {sweep}: f = {self.fit:e} f-delta = {change:7.1e}")
        return settled


def _arranged(model: CpFit) -> Any:
    """Convert a model to a ``ktensor`` with unit-norm columns in Fortran order, the largest component first."""
    norms = np.sqrt([gram.diagonal() for gram in model.grams])
    weights = norms.prod(axis=0)
    order = np.argsort(weights)[::-1]

    def unit(factor: Floats, norm: Floats) -> Floats:
        out = np.empty(factor.shape, order="F")
        divisors = np.where(norm > 0, norm, 1.0)[order, None]
        in_runs(factor, lambda rows, run: np.divide(run.T[order], divisors, out.T[:, rows]))
        return out

    return pyttb.ktensor(list(map(unit, model.factors, norms)), weights[order], copy=False)


@_as_theirs(pyttb.cp_als)
def cp_als(call: Options) -> Any:
    """Fit a CP model by least squares as ``pyttb.cp_als`` does, with its arguments, iterates and results."""
    given = call["input_tensor"]
    rank = call["rank"]
    every = call["printitn"]
    dimorder, optdims = (
        np.arange(given.ndims) if call[name] is None else parse_one_d(call[name]) for name in ("dimorder", "optdims")
    )
    modes = [int(mode) for mode in dimorder if mode in optdims]
    if not (modes and sorted(dimorder) == list(range(given.ndims)) and _is_count(rank) and _is_count(call["maxiters"])):
        raise NotOursError("rank, maxiters, dimorder or optdims is not valid")
    try:
        # pyttb multiplies in float64 whatever the tensor's type, and its tolerances count on that.
        tensor = unwrap(prepare(given)) if is_sparse(given) else InPlace.of(unmasked_array(given), modes, np.float64)
    except InputError:
        raise NotOursError("the tensor is not one of finite real numbers with two or more modes") from None
    if not 0 < tensor.energy < np.inf:
        raise NotOursError("the tensor is zero, or its norm is not finite")
    if isinstance(call["init"], str) and call["init"].lower() == "nvecs":
        init = pyttb.ktensor([given.nvecs(mode, rank) for mode in range(given.ndims)])
    else:
        init = _start(call["init"], given.shape, rank)
    if every > 0:
        print("CP_ALS:")
    model = fit_of(tensor, init.factor_matrices, modes[0])
    fit = _Measure(model, call["stoptol"], every)
    n_sweeps = alternate(model, [Step(mode, LEAST_SQUARES) for mode in modes], call["maxiters"], [fit])
    if every > 0:
        print(f" Final f = {fit.fit:e}")
    parameters = {name: call[name] for name in ("stoptol", "maxiters", "printitn", "fixsigns")}
    output = {"params": parameters | {"dimorder": dimorder, "optdims": optdims}, "iters": n_sweeps - 1}
    result = _arranged(model)
    return (
        result.fixsigns() if call["fixsigns"] else result,
        init,
        output | {"normresidual": fit.residual, "fit": fit.fit},
    )


def _counts(tensor: Any) -> Cells:
    """Return a tensor's cells, or raise `NotOursError` unless they are finite, nonnegative and not all zero."""
    with suppress(InputError):
        cells = as_cells(tensor) or nonzero_cells(as_array(tensor))
        if len(cells.shape) > 1 and cells.values.any() and 0 <= cells.values.min() <= cells.values.max() < np.inf:
            return cells
    raise NotOursError("the tensor is not one of finite counts with two or more modes, or is zero")


@_as_theirs(pyttb.cp_apr)
def cp_apr(call: Options) -> Any:
    """Fit a Poisson CP model (CP-APR, Chi and Kolda 2012) as ``pyttb.cp_apr`` does, with its arguments and results."""
    if not all(_is_count(call[name]) for name in ("rank", "maxiters", "maxinneriters")):
        raise NotOursError("rank, maxiters or maxinneriters is not a positive number")
    if str(call["algorithm"]).lower() != "mu":
        raise NotOursError('the algorithm is not "mu"')
    if call["printinneritn"] != 0:
        raise NotOursError("printinneritn is not 0")
    cells = _counts(call["input_tensor"])
    init = _start(call["init"], cells.shape, call["rank"])
    if not all((each >= 0).all() for each in (init.weights, *init.factor_matrices)):
        raise NotOursError("the start has a negative entry")
    problem = Poisson(cells)
    start = init.copy().normalize(normtype=1)
    every = call["printitn"]
    iterations = problem.iterations(start.weights, start.factor_matrices, Settings(*map(call.get, _SETTINGS)))  # type: ignore[arg-type]
    say = print if every > 0 else lambda line: None
    say("CP_APR:")
    began = time.perf_counter()
    history = []
    for n, last in enumerate(itertools.islice(iterations, call["maxiters"])):
        seconds = time.perf_counter() - began
        history.append((last.violation, last.n_inner, last.n_nudged, seconds))
        if every > 0 and n % every == 0:
            inner = f"Inner Its = {last.n_inner:.1f}"
            say(f"\tIter {n}: {inner} KKT violation = {last.violation}, nViolations = {last.n_nudged:.1f}")
        if last.converged:
            say("Exiting because all subproblems reached KKT tol.")
            break
        if seconds > call["stoptime"]:
            say("Exiting because time limit exceeded.")
            break
    likelihood, fit = problem.scores(last.weights, last.factors)
    model = pyttb.ktensor([np.asfortranarray(factor) for factor in last.factors], last.weights)
    model = model.normalize(sort=True, normtype=1).normalize(weight_factor=0, normtype=1)
    output = dict(zip(("kktViolations", "nInnerIters", "nViolations", "times"), np.array(history).T, strict=True))
    parameters = {name: call[name] for name in _REPORTED} | {"algorithm": "mu"}
    totals = {"nTotalIters": output["nInnerIters"].sum(), "totalTime": seconds, "obj": likelihood}
    say("=" * 43)
    say(f" Final log-likelihood = {likelihood}")
    say(f" Final least squares fit = {fit}")
    say(f" Final KKT violation = {last.violation}")
    say(f" Total inner iterations = {totals['nTotalIters']}")
    say(f" Total execution time = {seconds} secs")
    return model, init, output | totals | {"params": parameters, "algorithm": "mu"}


_STAND_INS = [(pyttb.cp_als, cp_als), (pyttb.cp_apr, cp_apr)]
