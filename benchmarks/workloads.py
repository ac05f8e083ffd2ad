"""What is timed, defined once for asv, pytest-benchmark and the table. Each function sets up, and returns the job."""

import copy
from collections.abc import Callable
from contextlib import nullcontext
from functools import partial
from typing import TypeAlias

import numpy as np
import scipy.sparse

import mtc_fast as mtc
from mtc_fast.backtest import LEVELS
from mtc_fast.counts.arrays import from_array
from mtc_fast.counts.counts import Counts
from mtc_fast.kernels.threads import threads
from mtc_fast.models.base import Context
from mtc_fast.models.factors import Components
from mtc_fast.solver.descent import sweep
from mtc_fast.solver.steps import prox_linear

from . import data
from .data import CLAIMS, COVID, CRIME, SPARSE, Case

Job: TypeAlias = Callable[[], object]


def _counts(case: Case, format: str = "auto") -> Counts:
    return from_array(data.claims(case).counts, format)


def row_pass(case: Case, format: str) -> Job:
    matrix = _counts(case, format).layers.observed
    return partial(matrix.multiply, data.factors(matrix.shape[1:], 10)[0])


def column_pass(case: Case, format: str) -> Job:
    counts = _counts(case, format)
    return partial(counts.layers.observed.multiply_transposed, *data.factors(counts.shape[:2], 10))


def imputation(case: Case) -> Job:
    """The fused kernel, with one cell in twenty unknown."""
    counts = data.claims(case).counts
    masked = np.ma.array(counts, mask=np.random.default_rng(0).random(counts.shape, np.float32) < 0.05)
    return partial(
        mtc.MTC()._problem(from_array(masked, "auto"), Context(1, None)).start, data.factors(counts.shape, 10)
    )


def reconstruction(case: Case) -> Job:
    counts = data.claims(case).counts
    return partial(mtc.reconstruct, data.factors(counts.shape, 10), np.nonzero(counts))


def unreported_sum(case: Case) -> Job:
    counts = _counts(case)
    return partial(Components(*data.factors(counts.shape, 10)).unreported, counts)


def iteration(case: Case, rank: int = 10, n_jobs: int | None = None, format: str = "auto") -> Job:
    """One whole iteration of MTC: four updates with the graph and smoothness, the imputation, and the loss."""
    counts = _counts(case, format)
    problem = mtc.MTC(rank)._problem(counts, Context(1, data.claims(case).graph))
    previous = data.factors(counts.shape, rank)
    current, _ = sweep(problem, prox_linear, problem.start(previous), previous, 0.0)

    def job() -> float:
        with threads(n_jobs):
            return sweep(problem, prox_linear, current, previous, 0.5)[1]

    return job


def fit(case: Case) -> Job:
    """From the caller's array to the nowcast, in 100 iterations."""
    claims = data.claims(case)
    return lambda: mtc.MTC(10, claims.graph, 100, tol=0).fit(mtc.Reports.from_array(claims.counts)).nowcast()


def auto_fit(case: Case) -> Job:
    claims = data.claims(case)
    return lambda: mtc.AutoMTC(claims.graph).fit(mtc.Reports.from_array(claims.counts)).nowcast(LEVELS)


def _model(case: Case, method: str) -> mtc.MTC | mtc.AutoMTC:
    graph = data.claims(case).graph
    return mtc.AutoMTC(graph) if method == "auto" else mtc.MTC(10, graph, 100, tol=0)


def refit(case: Case, method: str) -> Job:
    return partial(_model(case, method).fit, data.claims(case).reports)


def update(case: Case, method: str) -> Job:
    counts = data.claims(case).counts
    model = _model(case, method).fit(mtc.Reports.from_array(counts[:, :, :-1]))
    delays = np.arange(counts.shape[3])
    arrivals = np.ascontiguousarray(counts[:, :, -1 - delays, delays])
    return lambda: copy.copy(model).update(arrivals)


def reading(case: Case) -> Job:
    return partial(mtc.read_reports, data.table(case), data.claims(case).counts.shape[3] - 1)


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
    import pyttb

    from mtc_fast.backends.pyttb import wrap

    cells = scipy.sparse.coo_array(data.dense(case))
    tensor = pyttb.sptensor(np.stack(cells.coords, axis=1).astype(np.int64), cells.data[:, None], cells.shape)
    tensor, factors = wrap(tensor) if wrapped else tensor, data.factors(cells.shape, 10)
    return lambda: [tensor.mttkrp(factors, mode) for mode in range(4)]


def huge_sparse() -> Job:
    tensor = data.huge_sparse()
    factors = data.factors(tensor.shape, 10)

    def job() -> object:
        prepared = mtc.prepare(tensor)
        return [mtc.mttkrp(prepared, factors, mode) for mode in range(3)]

    return job


_SHAPES = {"claims": CLAIMS, "crime": CRIME, "covid": COVID}
#: Jobs that take milliseconds.
QUICK: dict[str, Callable[[], Job]] = {
    "row pass, dense": partial(row_pass, CLAIMS, "dense"),
    "column pass, dense": partial(column_pass, CLAIMS, "dense"),
    "row pass, csf": partial(row_pass, SPARSE, "csf"),
    "column pass, csf": partial(column_pass, SPARSE, "csf"),
    "imputation": partial(imputation, CLAIMS),
    "reconstruction": partial(reconstruction, SPARSE),
    "unreported sum": partial(unreported_sum, CLAIMS),
    **{f"iteration, {name}": partial(iteration, case) for name, case in _SHAPES.items()},
    **{f"iteration, {n} locations": partial(iteration, CLAIMS.resized(locations=n)) for n in (303, 6054)},
    **{f"iteration, {n} dates": partial(iteration, CLAIMS.resized(dates=n)) for n in (26, 104)},
    **{f"iteration, rank {rank}": partial(iteration, CLAIMS, rank) for rank in (1, 32, 64)},
    **{f"iteration, density {d}": partial(iteration, CLAIMS._replace(density=d), 16) for d in (0.04, 0.2)},
    "iteration, one thread": partial(iteration, CLAIMS, n_jobs=1),
    "update, MTC": partial(update, CLAIMS, "mtc"),
    "TensorLy hook, claims": partial(tensorly_hook, CLAIMS.shape, 10),
    "TensorLy hook, 30 cubed": partial(tensorly_hook, (30, 30, 30), 10),
    "TensorLy hook, rank 200": partial(tensorly_hook, (200, 200, 200), 200),
    "pyttb wrapper": partial(pyttb_products, SPARSE),
}
#: Jobs that take seconds, and whose memory is tracked too.
WHOLE: dict[str, Callable[[], Job]] = {
    **{f"fit, {name}": partial(fit, case) for name, case in _SHAPES.items()},
    "fit, AutoMTC": partial(auto_fit, CLAIMS),
    "update, AutoMTC": partial(update, CLAIMS, "auto"),
    "reading": partial(reading, CLAIMS),
    "huge sparse tensor": huge_sparse,
}
