"""What is timed, defined once for asv, pytest-benchmark and the table. Each function sets up, and returns the job."""

from collections.abc import Callable
from contextlib import nullcontext
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np
import scipy.sparse

import mtc_fast as mtc

from . import calls, commands, data, decompositions, panels, sparse, warehouse
from .calls import auto_fit, fit, update
from .data import CLAIMS, COVID, CRIME, SPARSE, Case
from .exports import TENTH
from .measure import Job


def _problem(counts: np.ndarray, format: str = "auto", graph: object = None) -> Any:
    """The solver's own, for the steps that have no public name."""
    from mtc_fast.counts.arrays import from_array

    return mtc.MTC()._method().problem(from_array(counts, format), SimpleNamespace(season=1, adjacency=graph))


def row_pass(case: Case, format: str) -> Job:
    problem = _problem(data.claims(case).counts, format)
    return partial(problem.row_pass, problem.start(data.factors(problem.shape, 10)))


def column_pass(case: Case, format: str) -> Job:
    problem = _problem(data.claims(case).counts, format)
    current = problem.start(data.factors(problem.shape, 10))
    return partial(problem.column_pass, current.factors, current)


def imputation(case: Case) -> Job:
    """The fused kernel, with one cell in twenty unknown."""
    counts = data.claims(case).counts
    masked = np.ma.array(counts, mask=np.random.default_rng(0).random(counts.shape, np.float32) < 0.05)
    return partial(_problem(masked).start, data.factors(counts.shape, 10))


def reconstruction(case: Case) -> Job:
    counts = data.claims(case).counts
    return partial(mtc.reconstruct, data.factors(counts.shape, 10), np.nonzero(counts))


def iteration(case: Case, rank: int = 10, n_jobs: int | None = None, format: str = "auto") -> Job:
    """One whole iteration of MTC: four updates with the graph and smoothness, the imputation, and the loss."""
    from mtc_fast.kernels.threads import threads
    from mtc_fast.solver.descent import iterate
    from mtc_fast.solver.steps import hals

    problem = _problem(data.claims(case).counts, format, data.claims(case).graph)
    previous = data.factors(problem.shape, rank)
    current, _ = iterate(problem, hals, problem.start(previous), previous, 0.0)

    def job() -> float:
        with threads(n_jobs):
            return iterate(problem, hals, current, previous, 0.5)[1]

    return job


def draws(case: Case) -> Job:
    return partial(mtc.AutoMTC().fit(data.claims(case).reports).sample, 20)


def reading(case: Case) -> Job:
    return calls.reading(data.table(case), data.claims(case).counts.shape[3] - 1)


def tensorly_hook(shape: tuple[int, ...], rank: int, backend: str = "mtc_fast") -> Job:
    """The MTTKRP of every mode, as TensorLy asks for them."""
    from tensorly import tenalg

    from mtc_fast.backends.tensorly import use

    tensor = np.random.default_rng(0).uniform(size=tuple(min(size, 12) for size in shape) if data.small() else shape)
    model = np.ones(rank), data.factors(tensor.shape, rank)

    def job() -> object:
        with use() if backend == "mtc_fast" else nullcontext():
            return [tenalg.unfolding_dot_khatri_rao(tensor, model, mode) for mode in range(tensor.ndim)]

    return job


def pyttb_products(case: Case, wrapped: bool = True) -> Job:
    """The MTTKRP of every mode of an sptensor."""
    from mtc_fast.backends.pyttb import wrap

    cells = scipy.sparse.coo_array(data.dense(case))
    tensor = sparse.sptensor(cells)
    tensor = wrap(tensor) if wrapped else tensor
    factors = data.factors(cells.shape, 10)
    return lambda: [tensor.mttkrp(factors, mode) for mode in range(4)]


def huge_sparse() -> Job:
    tensor = data.huge_sparse()
    factors = data.factors(tensor.shape, 10)

    def job() -> object:
        prepared = mtc.prepare(tensor)
        return [mtc.mttkrp(prepared, factors, mode) for mode in range(3)]

    return job


def _claims_tensor() -> Any:
    return data.made_once("claims in float32", lambda: data.dense(CLAIMS).astype(np.float32))


def _zipf() -> Any:
    return mtc.prepare(data.made_once("a million Zipf cells", partial(sparse.zipf, (12000, 9000, 29000), 10**6, 1.0)))


MEMORY = {"the default's peak memory": partial(calls.peak_memory, partial(auto_fit, CLAIMS))}
#: One job for each tuned path.
CORE: dict[str, Callable[[], Job]] = {
    "dense pass over rows": partial(calls.passes, lambda: mtc.prepare(_claims_tensor()), [0]),
    "dense pass over columns": partial(calls.passes, lambda: mtc.prepare(_claims_tensor()), [3]),
    "dense passes in place": partial(calls.passes, lambda: np.ones((data.scaled(2000), 50, 60)), [0, 2]),
    "sparse passes": partial(calls.passes, _zipf, [0, 1, 2], 16),
    "sparse counts, pass over rows": partial(row_pass, SPARSE, "csf"),
    "sparse counts, pass over columns": partial(column_pass, SPARSE, "csf"),
    "imputation": partial(imputation, CLAIMS.resized(locations=1000)),
    "reconstruction": partial(reconstruction, SPARSE),
    "the default": partial(auto_fit, CLAIMS),
    "an update": partial(update, CLAIMS.resized(locations=1000), "auto"),
    "the weekly command": partial(commands.weekly, TENTH),
    "long delays": partial(calls.long_delays, 500, 120),
    "parafac": partial(decompositions.tensorly_call, "`parafac`"),
    "reading": partial(reading, CLAIMS.resized(locations=200)),
    "the start": lambda: calls.command(data.table(Case((1, 1, 200, 8), 0.9))),
    **MEMORY,
}


def core(name: str) -> Job:
    """One that an older commit cannot run raises NotImplementedError, on which asv skips it."""
    try:
        return CORE[name]()
    except (ImportError, AttributeError, TypeError) as error:
        raise NotImplementedError(name) from error


_SHAPES = {"claims": CLAIMS, "crime": CRIME, "covid": COVID}
#: The long suite's jobs that take milliseconds.
QUICK: dict[str, Callable[[], Job]] = {
    **{f"iteration, {name}": partial(iteration, case) for name, case in _SHAPES.items()},
    "iteration, one thread": partial(iteration, CLAIMS, n_jobs=1),
    "update, MTC": partial(update, CLAIMS, "mtc"),
    "TensorLy hook, claims": partial(tensorly_hook, CLAIMS.shape, 10),
    "TensorLy hook, 30 cubed": partial(tensorly_hook, (30, 30, 30), 10),
    "TensorLy hook, rank 200": partial(tensorly_hook, (200, 200, 200), 200),
    **{f"MTTKRPs, {name}": partial(sparse.products, name, 16) for name in sparse.MADE},
    "pyttb wrapper": partial(pyttb_products, SPARSE),
}
#: Its jobs that take seconds, and whose memory is tracked too.
WHOLE: dict[str, Callable[[], Job]] = {
    **{f"fit, {name}": partial(fit, case) for name, case in _SHAPES.items()},
    "fit, AutoMTC, one thread": partial(auto_fit, CLAIMS, 1),
    "fit, AutoMTC, 1000 locations": partial(auto_fit, CLAIMS.resized(locations=1000)),
    "fit, AutoMTC, covid": partial(auto_fit, COVID),
    "fit, MTC as it comes": partial(calls.plain_fit, CLAIMS),
    "fit, AutoMTC, a year of delays": partial(calls.long_delays, 1095, 365),
    "draws": partial(draws, CLAIMS),
    "update, AutoMTC": partial(update, CLAIMS, "auto"),
    "reading": partial(reading, CLAIMS),
    "huge sparse tensor": huge_sparse,
    "cp_als, Zipf": lambda: sparse.fit(sparse.tensor("Zipf, order 3"), 16),
    "completion from stored cells": decompositions.completion,
    "reading parts": lambda: partial(warehouse.read, TENTH.folder()),
    "from parts to quantiles": lambda: partial(warehouse.nowcast, TENTH.folder()),
    **{name: partial(decompositions.tensorly_call, name) for name in decompositions.TENSORLY},
    **{name: partial(panels.loop, name) for name in panels.SMALL | panels.TUCKER},
    **{name: partial(decompositions.pyttb_call, name) for name in ("cp_als", "cp_apr")},
}
