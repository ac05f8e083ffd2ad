"""pyttb's ``cp_als`` and ``cp_apr``, fast.

>>> import numpy as np, pyttb
>>> model, start, info = cp_als(pyttb.tensor(np.ones((4, 3, 2))), 1, printitn=0)
>>> round(float(info["fit"]), 4)
1.0
"""

import inspect
import itertools
import time
from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from numbers import Integral
from typing import Any

import numpy as np

from mtc_fast._types import Floats
from mtc_fast.errors import InputError, missing_extra
from mtc_fast.kernels.threads import threads
from mtc_fast.solver.classic.poisson import Poisson, Settings
from mtc_fast.tensors.cells import Cells, as_array, as_cells
from mtc_fast.tensors.modes import Grid
from mtc_fast.tensors.prepare import prepare
from mtc_fast.tensors.products import mttkrp
from mtc_fast.tensors.sweeping import Sweeping
from mtc_fast.tensors.tensor import unwrap

try:
    import pyttb
except ImportError:
    raise missing_extra("The pyttb wrapper", "pyttb") from None

__all__ = ["cp_als", "cp_apr", "wrap"]

# pyttb's names for the fields of `Settings`, and for the others that it reports.
_SETTINGS = ("stoptol", "maxinneriters", "epsDivZero", "kappa", "kappatol")
_REPORTED = ("stoptime", "maxiters", "printitn", "printinneritn", *_SETTINGS)


class _Wrapped:
    """Whatever is not defined here, such as ``nvecs``, is the original tensor's."""

    def __init__(self, tensor: Any) -> None:
        self._tensor, self._prepared = tensor, prepare(tensor)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._tensor, name)

    def __repr__(self) -> str:
        return f"wrap({type(self._tensor).__name__} of shape {self._prepared.shape})"

    def norm(self) -> float:
        return unwrap(self._prepared).norm()

    def mttkrp(self, U: Any, n: int) -> Floats:
        if isinstance(U, pyttb.ktensor):
            return np.asfortranarray(mttkrp(self._prepared, U.factor_matrices, n) * U.weights)
        return np.asfortranarray(mttkrp(self._prepared, U, n))

    def innerprod(self, other: Any) -> float:
        if isinstance(other, pyttb.ktensor) and tuple(other.shape) == self._prepared.shape:
            return float((self.mttkrp(other, 0) * other.factor_matrices[0]).sum())
        return float(self._tensor.innerprod(other._tensor if isinstance(other, _Wrapped) else other))


def wrap(tensor: Any) -> Any:
    """Pack a ``pyttb.tensor`` or ``sptensor`` for ``cp_als``. Wrap it again after changing its values."""
    if isinstance(tensor, _Wrapped):
        return tensor
    if not isinstance(tensor, pyttb.tensor | pyttb.sptensor):
        raise InputError(f"wrap takes a pyttb tensor or sptensor, not {type(tensor).__name__}.")
    return _Wrapped(tensor)


class _InSweeps(_Wrapped):
    """For ``cp_als`` alone, which has checked its factors and asks for one mode after another."""

    def __init__(self, tensor: Any) -> None:
        super().__init__(tensor)
        packed = unwrap(self._prepared)
        # A whole pass over scattered rows would be as large as the cells times the rank.
        self._sweeping = (
            Sweeping(packed.matrix, packed.rows, packed.columns) if isinstance(packed.rows, Grid) else packed
        )

    def mttkrp(self, U: Any, n: int) -> Floats:
        if isinstance(U, pyttb.ktensor):
            return super().mttkrp(U, n)
        return np.array(self._sweeping.mttkrp([np.ascontiguousarray(each, np.float64) for each in U], n), order="F")


def _as_theirs(theirs: Callable[..., Any]) -> Callable[[Callable[[dict[str, Any]], Any]], Callable[..., Any]]:
    """Give a function of all arguments by name pyttb's signature. Where it gives None, pyttb takes the call."""
    signature = inspect.signature(theirs)

    def decorate(ours: Callable[[dict[str, Any]], Any]) -> Callable[..., Any]:
        @wraps(theirs, assigned=("__name__", "__qualname__"))
        def door(*arguments: Any, **options: Any) -> Any:
            (call := signature.bind(*arguments, **options)).apply_defaults()
            if isinstance(tensor := call.arguments["input_tensor"], _Wrapped):
                call.arguments["input_tensor"] = tensor = tensor._tensor
            with threads(None):
                result = ours(call.arguments) if type(tensor) in (pyttb.tensor, pyttb.sptensor) else None
            return result or theirs(**call.arguments)

        door.__doc__ = ours.__doc__
        return door

    return decorate


@_as_theirs(pyttb.cp_als)
def cp_als(call: dict[str, Any]) -> Any:
    """``pyttb.cp_als``, with its arguments and its results, and two passes over the tensor in each iteration."""
    try:
        tensor = _InSweeps(call["input_tensor"])
    except InputError:
        return None
    return pyttb.cp_als(**call | {"input_tensor": tensor})


def _counts(tensor: Any) -> Cells | None:
    """None unless they are finite and nonnegative, and some are positive."""
    with suppress(InputError):
        if (cells := as_cells(tensor)) is None:
            array = as_array(tensor)
            cells = Cells(array.shape, np.array(np.nonzero(array)), array[array != 0].astype(np.float64))
        if len(cells.shape) > 1 and cells.values.any() and 0 <= cells.values.min() <= cells.values.max() < np.inf:
            return cells
    return None


def _poisson_start(init: Any, shape: tuple[int, ...], rank: int) -> Any:
    if isinstance(init, str) and init.lower() == "random":
        return pyttb.ktensor([np.random.uniform(0, 1, (size, rank)) for size in shape])  # noqa: NPY002
    fits = isinstance(init, pyttb.ktensor) and [each.shape for each in init.factor_matrices] == [
        (n, rank) for n in shape
    ]
    return init if fits and all((each >= 0).all() for each in (init.weights, *init.factor_matrices)) else None


@_as_theirs(pyttb.cp_apr)
def cp_apr(call: dict[str, Any]) -> Any:
    """``pyttb.cp_apr``, with its arguments and its results. Its default algorithm, "mu", is the one that is fast."""
    counted = all(isinstance(call[name], Integral) and call[name] > 0 for name in ("rank", "maxiters", "maxinneriters"))
    if not (counted and str(call["algorithm"]).lower() == "mu" and call["printinneritn"] == 0):
        return None
    if (cells := _counts(call["input_tensor"])) is None:
        return None
    if (init := _poisson_start(call["init"], cells.shape, call["rank"])) is None:
        return None
    problem, start, every = Poisson(cells), init.copy().normalize(normtype=1), call["printitn"]
    iterations = problem.iterations(start.weights, start.factor_matrices, Settings(*map(call.get, _SETTINGS)))  # type: ignore[arg-type]
    began, history = time.perf_counter(), []
    for n, last in enumerate(itertools.islice(iterations, call["maxiters"])):
        history.append((last.violation, last.n_inner, last.n_nudged, seconds := time.perf_counter() - began))
        if every > 0 and n % every == 0:
            print(f"CP_APR iteration {n}: {last.n_inner} inner iterations, KKT violation {last.violation:.6g}")
        if last.converged or seconds > call["stoptime"]:
            break
    likelihood, fit = problem.scores(last.weights, last.factors)
    if every > 0:
        print(f"CP_APR ended after {seconds:.3g} s: log-likelihood {likelihood:.10g}, least-squares fit {fit:.6g}")
    model = pyttb.ktensor([np.asfortranarray(factor) for factor in last.factors], last.weights)
    model = model.normalize(sort=True, normtype=1).normalize(weight_factor=0, normtype=1)
    output = dict(zip(("kktViolations", "nInnerIters", "nViolations", "times"), np.array(history).T, strict=True))
    parameters = {name: call[name] for name in _REPORTED} | {"algorithm": "mu"}
    totals = {"nTotalIters": output["nInnerIters"].sum(), "totalTime": seconds, "obj": likelihood}
    return model, init, output | totals | {"params": parameters, "algorithm": "mu"}
