"""Times and peak memory."""

import ctypes
import gc
import os
import platform
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from . import data

Job: TypeAlias = Callable[[], object]

# A large run that goes wrong fails, and leaves the machine alone.
_MOST_BYTES = 16 << 30


class Seconds(float):
    """What a job gives that has timed itself."""


def timed(job: Job) -> float:
    started = time.perf_counter()
    result = job()
    return float(result) if isinstance(result, Seconds) else time.perf_counter() - started


def medians(jobs: Mapping[str, Job], rounds: int = 9, seconds: float = 0.25) -> dict[str, float]:
    """Jobs take turns, so that a noisy neighbour slows them alike.

    A turn begins with a pause, in which the last job's threads stop spinning, and counts its median call.
    """
    rounds, seconds = (1, 0.0) if data.small() else (rounds, seconds)
    times: dict[str, list[float]] = {name: [] for name in jobs}
    for _ in range(rounds):
        for name, job in jobs.items():
            time.sleep(seconds)
            calls: list[float] = []
            end = time.perf_counter() + seconds
            while not calls or time.perf_counter() < end:
                calls.append(timed(job))
            times[name].append(statistics.median(calls))
    return {name: statistics.median(values) for name, values in times.items()}


def _status(field: str) -> float:
    lines = Path("/proc/self/status").read_text("utf-8").splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(field)) * 1024 / 1e6


def peak_megabytes(job: Job) -> float:
    """Resident memory above that at the start. It is NaN off Linux, where the peak cannot be reset."""
    if sys.platform != "linux":
        return float("nan")
    gc.collect()
    getattr(ctypes.CDLL(None), "malloc_trim", lambda pad: None)(0)  # so that freed memory is not reused unseen
    Path("/proc/self/clear_refs").write_text("5")
    before = _status("VmRSS")
    job()
    # Linux records the peak from approximate page counts, so it can lie just below an earlier resident size.
    return max(_status("VmHWM") - before, 0.0)


def peak_of_process() -> float:
    return _status("VmHWM") if sys.platform == "linux" else float("nan")


class Run(NamedTuple):
    seconds: float
    megabytes: float
    result: Any


def _run(function: Callable[..., Any], *arguments: Any) -> Run:
    if sys.platform == "linux":
        import resource

        resource.setrlimit(resource.RLIMIT_DATA, (_MOST_BYTES, _MOST_BYTES))
    started = time.perf_counter()
    result = function(*arguments)
    return Run(time.perf_counter() - started, peak_of_process(), result)


def in_new_process(function: Callable[..., Any], *arguments: Any) -> Run:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(_run, function, *arguments).result()


def as_installed() -> dict[str, str]:
    """An environment in which Python keeps its bytecode, as it does for an installed package."""
    return {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}


def process(words: list[Any], home: Path, *, cold: bool = False) -> Job:
    """A new Python that finds the package in ``home``. A ``cold`` one has no compiled kernel."""

    def job() -> object:
        with tempfile.TemporaryDirectory() as empty:
            environment = as_installed() | ({"NUMBA_CACHE_DIR": empty} if cold else {})
            return subprocess.run([sys.executable, *words], cwd=home, env=environment, check=True, capture_output=True)

    return job


def reference_job() -> Job:
    """Some arithmetic and some memory. It uses no BLAS, whose threads would go on spinning beside the next job."""
    import numpy as np

    values = np.random.default_rng(0).random(1 << 21)
    return lambda: (np.sort(values[: 1 << 17]), values.sum())


def hardware() -> str:
    import numba
    import numpy
    from threadpoolctl import threadpool_info

    from mtc_fast.kernels.host import LANES

    info = Path("/proc/cpuinfo")
    names = [line for line in info.read_text("utf-8").splitlines() if "model name" in line] if info.exists() else []
    blas = next((pool for pool in threadpool_info() if pool["user_api"] == "blas"), {})
    return (
        f"{names[0].split(':')[1].strip() if names else platform.machine()}, {numba.get_num_threads()} threads, "
        f"{64 * LANES}-bit vectors; Python {platform.python_version()}, NumPy {numpy.__version__} on "
        f"{blas.get('internal_api')} ({blas.get('architecture')}), Numba {numba.__version__}"
    )


def markdown(header: list[str], rows: list[list[str]]) -> str:
    return "\n".join("| " + " | ".join(row) + " |" for row in [header, ["---"] * len(header), *rows])
