"""One table from one run, with each job beside its peer: ``python -m benchmarks.speed [PART...]``."""

import sys
import tempfile
from collections.abc import Iterator

from mtc_fast.reports import unwrap

from . import data, peers, workloads
from .data import CLAIMS, COVID, CRIME, SPARSE
from .measure import FIRST_CALL, hardware, markdown, medians, peak_megabytes, process_seconds
from .workloads import Job

Rows = Iterator[list[str]]


def _shown(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 1 else f"{1000 * seconds:.3g} ms"


def _row(job: str, ours: float, peer: str, theirs: float) -> list[str]:
    return [
        job,
        _shown(ours),
        peer,
        _shown(theirs),
        f"{theirs / ours:.3g}" if theirs < 100 * ours else f"{theirs / ours:.0f}",
    ]


def _versus(job: str, ours: Job, peer: str, theirs: Job, rounds: int = 9) -> list[str]:
    times = medians({"ours": ours, "theirs": theirs}, rounds)
    return _row(job, times["ours"], peer, times["theirs"])


def iterations() -> Rows:
    for rank in (10, 32):
        ours, theirs = workloads.iteration(CLAIMS, rank), peers.blas_pair(CLAIMS, rank)
        yield _versus(f"iteration, rank {rank}", ours, "BLAS pair", theirs, 15)
    ours = workloads.iteration(CLAIMS)
    yield _versus("iteration, rank 10", ours, "itself on one thread", workloads.iteration(CLAIMS, n_jobs=1), 15)
    yield _versus(
        "iteration, density 0.04, rank 16",
        workloads.iteration(SPARSE, 16),
        "SciPy CSR pair",
        peers.csr_pair(SPARSE, 16),
    )
    for name, case in (("77 × 32 × 442 × 10", CRIME), ("51 × 3 × 200 × 8", COVID)):
        yield _versus(f"iteration, {name}", workloads.iteration(case), "BLAS pair", peers.blas_pair(case, 10))


def limits() -> Rows:
    size, length = (50, 1000) if data.small() else (2000, 50_000_000)
    times = medians(
        {"ours": workloads.iteration(CLAIMS), "dgemm": peers.arithmetic(size), "read": peers.memory(length)}
    )
    rate, bandwidth = 2 * size**3 / times["dgemm"], 8 * length / times["read"]
    n_rows, n_columns = unwrap(data.claims(CLAIMS).reports).counts.layers.observed.shape
    arithmetic, reading = 2 * 2 * 10 * n_rows * n_columns / rate, 2 * 2 * n_rows * n_columns / bandwidth
    yield _row("iteration, rank 10", times["ours"], f"its arithmetic at dgemm's {rate / 1e9:.0f} GFLOP/s", arithmetic)
    yield _row("iteration, rank 10", times["ours"], f"reading its counts twice at {bandwidth / 1e9:.0f} GB/s", reading)


def fits() -> Rows:
    jobs = {"pair": peers.blas_pair(CLAIMS, 10), "iteration": workloads.iteration(CLAIMS), "fit": workloads.fit(CLAIMS)}
    jobs |= {"auto": workloads.auto_fit(CLAIMS)}
    for method in ("mtc", "auto"):
        jobs |= {
            f"update {method}": workloads.update(CLAIMS, method),
            f"refit {method}": workloads.refit(CLAIMS, method),
        }
    jobs["tenth"] = workloads.fit(CLAIMS.resized(locations=303))
    times = medians(jobs, 3)
    yield _row("`MTC` fit, 303 locations", times["tenth"], "3,027 locations", times["fit"])
    yield _row("`AutoMTC` fit with quantiles", times["auto"], "300 BLAS pairs", 300 * times["pair"])
    yield _row("`MTC` update", times["update mtc"], "3 iterations", 3 * times["iteration"])
    yield _row("`MTC` update", times["update mtc"], "its refit", times["refit mtc"])
    yield _row("`AutoMTC` update", times["update auto"], "its refit", times["refit auto"])


def reading() -> Rows:
    yield _versus(
        "22 million rows into `Reports`",
        workloads.reading(CLAIMS),
        "`polars.read_csv`",
        peers.polars_reading(CLAIMS),
        5,
    )


def libraries() -> Rows:
    runs = {str(n): peers.masked_parafac(CLAIMS, 10, n) for n in (1, 4)}
    times = medians({"ours": workloads.iteration(CLAIMS), **runs}, 3)
    yield _row("iteration, rank 10", times["ours"], "TensorLy's masked `parafac`", (times["4"] - times["1"]) / 3)
    for shape, rank in ((CLAIMS.shape, 10), ((30, 30, 30), 10), ((30, 30, 30), 200), ((200, 200, 200), 200)):
        job = f"TensorLy's hook, {' × '.join(map(str, shape))}, rank {rank}"
        yield _versus(
            job, workloads.tensorly_hook(shape, rank), "its core", workloads.tensorly_hook(shape, rank, "core"), 5
        )
    ours = workloads.pyttb_products(SPARSE)
    theirs = workloads.pyttb_products(SPARSE, wrapped=False)
    yield _versus("pyttb wrapper, density 0.04", ours, "its `sptensor`", theirs, 3)


def memory() -> Rows:
    for name in ("fit, claims", "fit, AutoMTC", "reading", "huge sparse tensor"):
        yield [f"peak memory: {name}", f"{peak_megabytes(workloads.WHOLE[name]()):.0f} MB", "", "", ""]


def starting() -> Rows:
    yield ["a process that imports", _shown(process_seconds("import mtc_fast")), "", "", ""]
    with tempfile.TemporaryDirectory() as cache:
        for name in ("the first small fit, with compiling", "the same in a later process"):
            yield [name, _shown(process_seconds(FIRST_CALL, cache)), "", "", ""]


PARTS = {part.__name__: part for part in (iterations, limits, fits, reading, libraries, memory, starting)}


def main(names: list[str]) -> None:
    print(hardware(), end="\n\n")
    print(markdown(["job", "mtc_fast", "peer", "peer's time", "peer ÷ ours"], []))
    for name in names or PARTS:
        for row in PARTS[name]():
            print("| " + " | ".join(row) + " |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
