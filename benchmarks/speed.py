"""One table from one run, with each job beside its baseline: ``python -m benchmarks.speed [PART...]``."""

import itertools
import sys
import time
import tracemalloc
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from functools import partial
from importlib.util import find_spec
from statistics import geometric_mean, median

import numba
import numpy as np
import polars as pl

import mtc_fast as mtc
from mtc_fast.backtest import LEVELS
from mtc_fast.tensors.cells import as_cells

from . import actuarial, baselines, calls, data, decompositions, exports, panels, sparse, warehouse, workloads
from .commands import Commands
from .data import CLAIMS, SPARSE
from .measure import Job, Run, hardware, in_new_process, markdown, medians, peak_megabytes, process, timed
from .real import DENGUE
from .sides import RELEASE, ROOT, Side, at_once, unpacked

Rows = Iterator[list[str]]
_FIRST_CALLS = {
    "`parafac`": "from mtc_fast.backends.tensorly import np, parafac; parafac(np.random.rand(200, 150, 120), 10, 5)",
    "sparse `cp_als`": "from mtc_fast.backends.pyttb import cp_als, pyttb; "
    "cp_als(pyttb.sptenrand((900, 800, 700), nonzeros=50_000), 10, maxiters=5)",
}


def _shown(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 1 else f"{1000 * seconds:.3g} ms"


def _row(job: str, ours: float, baseline: str, theirs: float) -> list[str]:
    return [
        job,
        _shown(ours),
        baseline,
        _shown(theirs),
        f"{theirs / ours:.3g}" if theirs < 100 * ours else f"{theirs / ours:.0f}",
    ]


def _versus(job: str, ours: Job, baseline: str, theirs: Job, rounds: int = 9) -> list[str]:
    times = medians({"ours": ours, "theirs": theirs}, rounds)
    return _row(job, times["ours"], baseline, times["theirs"])


def _figure(job: str, figure: str) -> list[str]:
    return [job, figure, "", "", ""]


def default() -> Rows:
    job = "`AutoMTC` with seven quantiles"
    fewer = CLAIMS.resized(locations=1000)
    jobs = {"all": calls.auto_fit(CLAIMS), "one": calls.auto_fit(CLAIMS, 1), "fewer": calls.auto_fit(fewer)}
    jobs["all"]()
    times = medians(jobs | {"pair": baselines.blas_pair(CLAIMS, 10)}, 7)
    yield _row(job, times["all"], "12 BLAS pairs", 12 * times["pair"])
    started = time.process_time()
    seconds = sum(timed(jobs["all"]) for _ in range(5))
    yield _figure(f"{job}: CPU time over wall time", f"{(time.process_time() - started) / seconds:.2f}")
    yield _row(job, times["all"], "itself on one thread", times["one"])
    yield _row("the same on 1,000 locations", times["fewer"], "3,027 locations", times["all"])
    for name, call in ((job, calls.auto_fit), ("an update with the same nowcast", calls.weekly_job)):
        with Side(ROOT, call, CLAIMS) as ours, Side(unpacked(RELEASE), call, CLAIMS) as theirs:
            yield _versus(name, ours, f"commit {RELEASE}", theirs)
    model = mtc.AutoMTC().fit(data.claims(CLAIMS).reports)
    forecast = partial(model.forecast, 4, LEVELS)
    yield _versus("a forecast of four steps", forecast, "the fit", partial(mtc.AutoMTC().fit, model.reports_), 5)
    least, _, _, middle, _, _, most = sorted(peak_megabytes(jobs["all"]) for _ in range(7))
    yield _figure(f"{job}: peak above its input", f"{middle:.0f} MB ({least:.0f} to {most:.0f})")
    with ExitStack() as stack:
        sides = [stack.enter_context(Side(ROOT, calls.auto_fit, fewer, n_jobs)) for n_jobs in (None, None, 1, 1)]
        yield _versus("two fits of 1,000 locations at once", at_once(sides[:2]), "one thread each", at_once(sides[2:]))


def groups() -> Rows:
    """Time the first nowcast of 50 groups after each fit, since that one replays every series."""
    import polars as pl

    reports = data.claims(CLAIMS).reports
    states = pl.DataFrame({"county": reports.locations}).with_columns(state=pl.int_range(pl.len()) * 50 // pl.len())
    model = mtc.AutoMTC()
    fit = partial(model.fit, mtc.Naive().fit(reports).update(None, groups=states).reports_)
    times = np.median([(timed(fit), timed(partial(model.nowcast, LEVELS, ["state", "feature"]))) for _ in range(15)], 0)
    yield _row("a nowcast of 50 groups with seven quantiles", times[1], "the fit", times[0])


def iterations() -> Rows:
    for rank in (10, 32):
        yield _versus(
            f"iteration, rank {rank}", workloads.iteration(CLAIMS, rank), "BLAS pair", baselines.blas_pair(CLAIMS, rank)
        )
    yield _versus("an update of `MTC`", calls.update(CLAIMS, "mtc"), "an iteration", workloads.iteration(CLAIMS))
    yield _versus(
        "iteration, density 0.04, rank 16",
        workloads.iteration(SPARSE, 16),
        "SciPy CSR pair",
        baselines.csr_pair(SPARSE, 16),
    )


def _same_result(name: str, ours: Job, baseline: str, theirs: Job, rounds: int) -> list[str]:
    results = [ours(), None]

    def kept() -> None:
        results[1] = theirs()

    row = _versus(name, ours, baseline, kept, rounds)
    return [f"{name}, agreeing to {decompositions.difference(*results):.0e}", *row[1:]]


def _mean(name: str, ratios: list[float]) -> list[str]:
    return [
        f"{name}: geometric mean",
        "",
        "",
        "",
        f"{geometric_mean(ratios):.3g} ({min(ratios):.3g} to {max(ratios):.3g})",
    ]


def _beside_tensorly(name: str) -> list[str]:
    ours, theirs = (decompositions.tensorly_call(name, each) for each in (True, False))
    error = decompositions.error(name, ours()) / decompositions.error(name, theirs())
    return _versus(f"{name}, to {error:.4f} of its error", ours, "TensorLy", theirs, 3)


def tensorly() -> Rows:
    ratios = []
    for name in decompositions.PANEL:
        row = _beside_tensorly(name)
        yield row
        ratios.append(float(row[-1]))
    yield _mean("the panel", ratios)


def _panel(names: Iterable[str]) -> Rows:
    ratios = []
    for name in names:
        panels.loop(name)()
        row = _versus(name, panels.loop(name), "the original", panels.loop(name, ours=False), 3)
        yield row
        ratios.append(float(row[-1]))
    yield _mean("the panel", ratios)


def small() -> Rows:
    return _panel(panels.SMALL)


def tucker() -> Rows:
    return _panel(panels.TUCKER)


def high_rank() -> Rows:
    return _panel(panels.HIGH_RANK)


def torch() -> Rows:
    return _panel(panels.TORCH) if find_spec("torch") else iter([])


def others() -> Rows:
    return _panel(panels.OTHERS)


def script() -> Rows:
    words = [ROOT / "benchmarks" / "unedited.py"]
    ours = process(["-m", "mtc_fast", "run", *words], ROOT)
    theirs = process(words, ROOT)
    assert ours().stdout == theirs().stdout
    yield _versus("an unedited script under `mtc-fast run`, the whole process", ours, "Python", theirs, 3)


def few_cells() -> Rows:
    for name, (_, share, rank) in panels.COMPLETION.items():
        ours = max(panels.unseen_error(name, seed) for seed in range(5))
        theirs = panels.unseen_error(name, 0, ours=False)
        job = f"{name}, {share:.1%} seen, rank {rank}: the worst error of five seeds"
        yield [job, f"{ours:.3f}", "TensorLy's masked fit", f"{theirs:.3f}", f"{theirs / ours:.3g}"]


def edges() -> Rows:
    yield from map(_beside_tensorly, decompositions.EDGES)


def pyttb() -> Rows:
    for tensor in ("claims", "flights") if "flights" in sparse.TENSORS else ("claims",):
        for name, way, baseline, rounds in (
            ("cp_apr", "theirs", "pyttb", 1),
            ("cp_als", "wrap", "pyttb with `wrap`", 5),
        ):
            ours, theirs = (decompositions.pyttb_call(name, each, tensor) for each in ("ours", way))
            yield _same_result(f"`{name}`, {tensor}", ours, baseline, theirs, rounds)


def _held_megabytes(job: Job) -> float:
    """What the job's result keeps allocated."""
    tracemalloc.start()
    try:
        return (job(), tracemalloc.get_traced_memory()[0])[1] / 1e6
    finally:
        tracemalloc.stop()


def splatt() -> Rows:
    ratios: dict[str, list[float]] = {"products": [], "fit": []}
    for name, rank in itertools.product(sparse.TENSORS, sparse.RANKS):
        jobs = {"products": sparse.products(name, rank), "fit": sparse.fit(sparse.tensor(name), rank)}
        jobs["fit"]()
        turns = [(medians(jobs, 1), sparse.splatt(name, rank, numba.config.NUMBA_NUM_THREADS)) for _ in range(3)]
        for job, label in (("products", "a sweep's MTTKRPs"), ("fit", "`cp_als`")):
            label = f"{name}, rank {rank}: {label}"
            ours = median(times[job] for times, _ in turns)
            if turns[0][1] is None:
                yield _figure(label, _shown(ours))
                continue
            theirs = median(getattr(run, job) for _, run in turns)
            yield _row(label, ours, "SPLATT", theirs)
            ratios[job].append(theirs / ours)
        if rank == sparse.RANKS[-1] and (run := turns[0][1]):
            held = _held_megabytes(partial(mtc.prepare, sparse.tensor(name)))
            yield [
                f"{name}: storage",
                f"{held:.0f} MB",
                "SPLATT",
                f"{run.megabytes:.0f} MB",
                f"{run.megabytes / held:.2f}",
            ]
    yield from (_mean(job, values) for job, values in ratios.items() if values)


def cells() -> Rows:
    """How a whole fit grows with the cells, and reading them."""
    for n_draws in (6_000_000, 20_000_000, 72_000_000):
        tensor = sparse.zipf((12000, 9000, 29000), n_draws, 1.0)
        job = sparse.fit(tensor, 16)
        yield _figure(f"`cp_als` on {tensor.nnz:,} cells", f"{peak_megabytes(job):,.0f} MB, {_shown(timed(job))}")
    path = sparse.tns_file("Zipf, order 3")
    theirs = partial(pl.read_csv, path, separator=" ", has_header=False)
    yield _versus("reading a .tns file", partial(as_cells, path), "polars", theirs, 3)


def hooks() -> Rows:
    for shape, rank in ((CLAIMS.shape, 10), ((10, 10, 10), 3), ((30, 30, 30), 10), ((200, 200, 200), 200)):
        job = f"TensorLy's hook, {' × '.join(map(str, shape))}, rank {rank}"
        yield _versus(
            job, workloads.tensorly_hook(shape, rank), "its core", workloads.tensorly_hook(shape, rank, "core"), 3
        )
    ours = workloads.pyttb_products(SPARSE)
    theirs = workloads.pyttb_products(SPARSE, wrapped=False)
    yield _versus("pyttb wrapper, density 0.04", ours, "its `sptensor`", theirs, 3)


def completion() -> Rows:
    job = decompositions.completion()
    found = []
    peak = peak_megabytes(lambda: found.append(timed(lambda: found.append(job()))))
    yield _figure(f'`mask="stored"`, to an error of {found[0]:.0e}', f"{_shown(found[1])}, {peak:,.0f} MB")


def _process(job: str, ours: Run, baseline: str = "", theirs: Run | None = None) -> list[str]:
    row = _row(job, ours.seconds, baseline, theirs.seconds) if theirs else _figure(job, _shown(ours.seconds))
    for column, run in ((1, ours), (3, theirs)):
        row[column] += f", {run.megabytes:,.0f} MB" if run and run.megabytes else ""
    return row


def lines() -> Rows:
    folder = exports.CLAIM_LINES.folder()
    half = exports.CLAIM_LINES._replace(n_lines=47_500_000, n_parts=25)
    assert in_new_process(warehouse.agrees, folder).result
    ours, theirs = (in_new_process(job, folder) for job in (warehouse.read, warehouse.group_by))
    yield _process("reading 95 million lines", ours, "polars' streaming `group_by`", theirs)
    yield _process("reading 95 million lines", ours, "half the lines", in_new_process(warehouse.read, half.folder()))
    csv = (exports.Export(n * 2_000_000, 3027, 22, n, "csv").folder() for n in (20, 10))
    ours, theirs = (in_new_process(warehouse.read, each) for each in csv)
    yield _process("reading 40 million lines of CSV", ours, "half the lines", theirs)


def _in_turns(*jobs: Callable[[], Run]) -> list[Run]:
    """The median time and the highest peak of each job, over three turns after one that compiles."""
    turns = [[job() for job in jobs] for _ in range(4)][1:]
    return [
        Run(median(run.seconds for run in runs), max(run.megabytes for run in runs), runs[0].result)
        for runs in zip(*turns, strict=True)
    ]


def series() -> Rows:
    ours, theirs = (Commands(exports.MILLION_SERIES, home) for home in (ROOT, unpacked(RELEASE)))
    release = f"commit {RELEASE}"
    first, first_then, tenth = _in_turns(ours.first, theirs.first, Commands(exports.TENTH).first)
    yield _process("990,000 series, from parts to quantiles", first, release, first_then)
    yield _process("the same", first, "a tenth of the job", tenth)
    weekly, weekly_then = _in_turns(ours.weekly, theirs.weekly)
    yield _process("their weekly command", weekly, release, weekly_then)
    sizes = [f"{run.result:,.0f} MB" for run in (weekly, weekly_then)]
    yield ["their model file", sizes[0], release, sizes[1], f"{weekly_then.result / weekly.result:.3g}"]


def delays() -> Rows:
    job = "16 daily series of 1,095 dates with 365 delays"
    homes = ROOT, unpacked(RELEASE)
    with ExitStack() as stack:
        ours, theirs = (stack.enter_context(Side(home, calls.long_delays, 1095, 365)) for home in homes)
        yield _versus(job, ours, f"commit {RELEASE}", theirs, 3)
        third = stack.enter_context(Side(ROOT, calls.long_delays, 1095, 121))
        yield _versus("the same", ours, "a third of the delays", third, 3)
    with Side(ROOT, calls.peak_of_long_delays, 1095, 365) as peak:
        yield _figure(f"{job}: the process's peak", f"{peak():.0f} MB")


def chainladder() -> Rows:
    rows = actuarial.frame()
    job = f"from a frame of {len(rows):,} rows to final totals"
    jobs = {
        "`ChainLadder`": partial(actuarial.ours, rows, mtc.ChainLadder(window=actuarial.CASE.shape[2])),
        "`AutoMTC` with an interval": partial(actuarial.ours, rows, mtc.AutoMTC(), [0.025, 0.975]),
    }
    totals = [each().sum() for each in jobs.values()]
    if not find_spec("chainladder"):
        yield from (_figure(f"{name}, {job}", _shown(seconds)) for name, seconds in medians(jobs, 3).items())
        return
    jobs["peer"] = partial(actuarial.theirs, rows)
    difference = abs(np.nansum(jobs["peer"]()) / totals[0] - 1)
    times = medians(jobs, 3)
    peaks = {name: peak_megabytes(each) for name, each in jobs.items()}
    *ours, theirs = (Run(times[name], peaks[name], None) for name in jobs)
    for name, run in zip(jobs, ours, strict=False):
        yield _process(f"{name}, {job}", run, "chainladder", theirs)
    yield _figure("the two chain ladders' sums differ by", f"{difference:.0e}")


def cluster() -> Rows:
    folder = exports.FOR_A_CLUSTER.folder()
    local = in_new_process(warehouse.nowcast, folder, ["location"])
    _, megabytes, (seconds, worker) = in_new_process(warehouse.on_cluster, folder)
    yield _process("300,000 series on two workers: the client", Run(seconds, megabytes, None), "one process", local)
    yield _figure("the larger worker's peak", f"{worker:,.0f} MB")
    for name, (trips, tasks, sent, fetched) in in_new_process(warehouse.traffic, folder).result.items():
        figure = f"round trips: {trips:.0f}; {tasks:.0f} tasks, {sent / 1e6:.1f} MB out, {fetched / 1e6:.1f} MB back"
        yield _figure(f"a sweep of `{name}` there", figure)


def starting() -> Rows:
    path = DENGUE.path(data.SHARED / "data")
    path = path if path.exists() else data.table(data.Case((1, 1, 1000, 8), 0.9))
    libraries = process(["-c", "import numba, numpy, polars"], ROOT)
    warm = calls.command(path)
    warm()
    yield _versus("the command on one series", warm, "importing Numba, NumPy and polars", libraries, 11)
    cold = calls.command(path, cold=True)
    before = process(["-m", "mtc_fast", "nowcast", path, "--quantiles", "0.025", "0.975"], unpacked(RELEASE), cold=True)
    yield _versus("the same with an empty cache", cold, f"commit {RELEASE}", before, 3)
    for name, code in _FIRST_CALLS.items():
        yield _versus(f"a first {name}", process(["-c", code], ROOT, cold=True), "that command", cold, 1)


_PARTS = [default, groups, iterations, splatt, cells, pyttb, tensorly, small, tucker, edges, hooks, completion]
_PARTS += [few_cells, high_rank, torch, others, script, lines, series, delays, chainladder, cluster, starting]
PARTS = {part.__name__: part for part in _PARTS}


def main(names: list[str]) -> None:
    warnings.simplefilter("ignore", mtc.DataWarning)  # the claims have outliers on purpose
    print(hardware(), end="\n\n")
    print(markdown(["job", "mtc_fast", "baseline", "its time", "baseline ÷ ours"], []))
    for name in names or PARTS:
        for row in PARTS[name]():
            print("| " + " | ".join(row) + " |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
