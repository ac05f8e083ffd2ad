"""Sparse tensors of several kinds, and the same jobs in SPLATT if a ``splatt`` program is on the PATH."""

import os
import re
import shutil
import subprocess
from functools import cache, lru_cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl
import scipy.sparse

import mtc_fast as mtc

from . import data
from .measure import Job

N_SWEEPS = 10
RANKS = (16, 32)
#: Aircraft × destination × day × hour of the flights from New York in 2013. It is not part of the project.
FLIGHTS = data.SHARED / "tensors" / "flights.npz"


def _counted(indices: list[np.ndarray]) -> Any:
    """How often each cell occurs, in order of first sight, without empty slices."""
    *coords, counts = pl.DataFrame(indices).group_by(pl.all(), maintain_order=True).len().to_numpy().T
    return scipy.sparse.coo_array((counts * 1.0, [np.unique(each, return_inverse=True)[1] for each in coords]))


def zipf(shape: tuple[int, ...], n_draws: int, power: float) -> Any:
    """Each mode's indices follow a Zipf law, in shuffled order."""
    rng = np.random.default_rng(0)
    indices = []
    for size in shape:
        chances = 1 / np.arange(1, size + 1) ** power
        indices.append(rng.permutation(size)[rng.choice(size, data.scaled(n_draws), p=chances / chances.sum())])
    return _counted(indices)


def long_fibres(shape: tuple[int, ...], along: int, n_fibres: int, mean_length: int) -> Any:
    """Fibres at random places, with geometric lengths, in no order."""
    rng = np.random.default_rng(0)
    n_fibres = data.scaled(n_fibres)
    fibres = rng.permutation(np.arange(n_fibres).repeat(rng.geometric(1 / mean_length, n_fibres)))
    indices = [rng.integers(0, size, n_fibres)[fibres] for size in shape]
    indices[along] = rng.integers(0, shape[along], fibres.size)
    return _counted(indices)


def _flights() -> Any:
    with np.load(FLIGHTS) as stored:
        return scipy.sparse.coo_array((stored["values"] * 1.0, stored["coords"].T.astype(np.int64)))


MADE = {
    "Zipf, order 3": partial(zipf, (12000, 9000, 29000), 6_000_000, 1.0),
    "Zipf, order 4": partial(zipf, (183, 24, 1140, 1717), 4_000_000, 0.9),
    "Zipf, order 5": partial(zipf, (1605, 4198, 1631, 4209, 200_000), 1_500_000, 1.1),
    "a knowledge graph": partial(zipf, (14541, 237, 14541), 315_000, 0.6),
    "long modes, order 4": partial(zipf, (150_000, 80_000, 60, 300_000), 700_000, 0.5),
    "fibres of 40, order 3": partial(long_fibres, (2000, 3000, 10000), 2, 100_000, 40),
    "fibres of 20, order 4": partial(long_fibres, (20000, 500, 5000, 300), 1, 150_000, 20),
}
TENSORS = ({"flights": _flights} if FLIGHTS.exists() else {}) | MADE


@lru_cache(maxsize=1)
def tensor(name: str) -> Any:
    return data.made_once(name, TENSORS[name])


def sptensor(cells: Any) -> Any:
    import pyttb

    return pyttb.sptensor(np.stack(cells.coords, axis=1).astype(np.int64), cells.data[:, None], cells.shape)


def products(name: str, rank: int) -> Job:
    """The MTTKRP of every mode of a prepared tensor."""
    prepared = mtc.prepare(tensor(name))
    factors = data.factors(prepared.shape, rank)
    return lambda: [mtc.mttkrp(prepared, factors, mode) for mode in range(len(factors))]


def fit(cells: Any, rank: int) -> Job:
    """A whole ``cp_als``, which packs the tensor and draws its start."""
    from mtc_fast.backends.pyttb import cp_als

    return partial(cp_als, sptensor(cells), rank, stoptol=0, maxiters=N_SWEEPS, printitn=0)


@cache
def tns_file(name: str) -> Path:
    path = Path(data.scratch().name) / f"{name}.tns"
    cells = tensor(name)
    pl.DataFrame([*(index + 1 for index in cells.coords), cells.data]).write_csv(
        path, separator=" ", include_header=False
    )
    return path


class Splatt(NamedTuple):
    products: float  # seconds for a sweep's MTTKRPs
    fit: float  # seconds for all but reading
    megabytes: float  # of its default storage


def splatt(name: str, rank: int, n_threads: int) -> Splatt | None:
    """By its own timers, with one BLAS thread."""
    program = shutil.which("splatt")
    if program is None:
        return None
    options = f"-r {rank} -i {N_SWEEPS} --tol 0 --nowrite -v -t {n_threads}".split()
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    said = subprocess.check_output([program, "cpd", tns_file(name), *options], env=environment, text=True)
    seconds = {timer: float(value) for timer, value in re.findall(r"^  ([A-Z]+) +([\d.]+)s$", said, re.M)}
    size, unit = re.findall(r"CSF-STORAGE=([\d.]+)(\w)", said)[0]
    megabytes = float(size) * 1024 ** "BKMG".index(unit) / 1e6
    return Splatt(seconds["MTTKRP"] / N_SWEEPS, seconds["TOTAL"] - seconds["IO"], megabytes)
