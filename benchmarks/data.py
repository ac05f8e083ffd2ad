"""Simulated inputs for the speed benchmarks."""

import os
import pickle
import tempfile
from collections.abc import Callable
from functools import cache, lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

import mtc_fast as mtc

Array = np.ndarray


class Case(NamedTuple):
    shape: tuple[int, int, int, int]
    density: float

    @property
    def name(self) -> str:
        return "-".join(map(str, (*self.shape, self.density)))

    def resized(self, **lengths: int) -> "Case":
        sizes = dict(zip(("locations", "features", "dates", "delays"), self.shape, strict=True)) | lengths
        return Case(tuple(sizes.values()), self.density)


#: The shapes and densities of the paper's three tensors.
CLAIMS = Case((3027, 22, 52, 12), 0.53)
CRIME = Case((77, 32, 442, 10), 0.22)
COVID = Case((51, 3, 200, 8), 0.62)
SPARSE = CLAIMS._replace(density=0.04)
#: Real data lies here, outside the project.
SHARED = Path(os.environ.get("MTC_FAST_DATA", Path(__file__).parents[2] / "shared" / "data")).resolve().parent


def scaled(count: int) -> int:
    return count // 1000 if small() else count


def small() -> bool:
    """The tests set this, to run every benchmark quickly."""
    return bool(os.environ.get("MTC_FAST_BENCH_SMALL"))


def kept() -> Path:
    """Where large inputs are made once, for all commits and processes. MTC_FAST_BENCH_FILES names a lasting folder."""
    folder = Path(os.environ.setdefault("MTC_FAST_BENCH_FILES", scratch().name)) / ("small" if small() else "")
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def kept_file(name: str, write: Callable[[Path], object]) -> Path:
    path = kept() / name
    if not path.exists():
        partial = path.with_suffix(f".{os.getpid()}")
        write(partial)
        partial.replace(path)
    return path


def made_once(name: str, make: Callable[[], Any]) -> Any:
    return pickle.loads(kept_file(f"{name}.pickle", lambda path: path.write_bytes(pickle.dumps(make()))).read_bytes())


def _claims(case: Case) -> tuple[Array, Any]:
    shape = tuple(map(min, case.shape, (24, 3, 30, 5))) if small() else case.shape
    simulated = mtc.datasets.simulate_claims(shape, density=case.density)
    rng = np.random.default_rng(1)
    cells = simulated.counts.reshape(-1)
    cells[rng.integers(0, cells.size, cells.size // 1000 + 1)] *= -1
    cells[rng.integers(0, cells.size, cells.size // 100_000 + 1)] += 66_000
    return simulated.counts, simulated.graph


@lru_cache(maxsize=2)
def claims(case: Case) -> mtc.datasets.SimulatedClaims:
    """With one cell in 1,000 negated and one in 100,000 past 65,535, so that narrow storage has no easy ride."""
    return mtc.datasets.SimulatedClaims(*made_once(case.name, lambda: _claims(case)))


def dense(case: Case) -> Array:
    """In float64, with zeros in the cells that are not yet reported."""
    counts = claims(case).counts
    return counts * np.tri(*counts.shape[2:])[::-1]


def factors(shape: tuple[int, ...], rank: int) -> list[Array]:
    rng = np.random.default_rng(2)
    return [rng.uniform(size=(size, rank)) for size in shape]


def huge_sparse() -> Any:
    shape, n_cells = ((1000, 100, 10), 1000) if small() else ((1_000_000, 100_000, 1000), 10_000_000)
    rng = np.random.default_rng(3)
    coords = tuple(rng.integers(0, size, n_cells, np.int32) for size in shape)
    return scipy.sparse.coo_array((rng.uniform(size=n_cells), coords), shape)


@cache
def scratch() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="mtc-fast-")


def table(case: Case) -> Path:
    """The nonzero cells as a CSV file of increments: 22 million rows for the claims."""
    return kept_file(f"{case.name}.csv", lambda path: _write_table(case, path))


def _write_table(case: Case, path: Path) -> None:
    import polars as pl

    counts = claims(case).counts
    location, feature, date, delay = cells = np.nonzero(counts)
    days = np.datetime64("2018-01-07") + 7 * np.arange(sum(counts.shape[2:]))
    columns = {
        "location": pl.Series([f"{1001 + n:05}" for n in range(counts.shape[0])]).gather(location),
        "feature": pl.Series([f"type {n}" for n in range(counts.shape[1])]).gather(feature),
        "reference_date": days[date],
        "report_date": days[date + delay],
        "count": counts[cells],
    }
    pl.DataFrame(columns).write_csv(path)
