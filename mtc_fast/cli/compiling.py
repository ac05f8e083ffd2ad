"""The command that fills the cache of kernels, by running small jobs that need each of them."""

import tempfile
import warnings
from argparse import Namespace
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

import numpy as np

import mtc_fast as mtc
from mtc_fast.cli.console import Console
from mtc_fast.errors import InputError
from mtc_fast.kernels.policy import cache_folder


def _nowcasts(rng: np.random.Generator) -> None:
    """Run small nowcasts in each type of storage, with and without unknown cells."""
    whole = rng.poisson(3.0, (40, 8, 30, 5)).astype(float)
    gappy = np.where(rng.random(whole.shape) < 0.01, np.nan, whole)
    sparse = whole * (whole > 5)
    many_sparse = np.tile(sparse, (8, 1, 1, 1))  # enough to be stored in narrow types
    for counts in (whole, gappy, whole / 2, whole / 3, sparse, many_sparse, whole[:1, :1]):
        reports = mtc.Reports.from_array(counts)
        for model in (mtc.AutoMTC(), mtc.MTC(max_iter=2), mtc.ChainLadder()):
            model.fit(reports).update(counts[:, :, 0]).nowcast([0.5])


def _reading(rng: np.random.Generator) -> None:
    dates, delays, places = rng.integers(0, [[40], [5], [20]], (3, 50_000))
    rows = (f"{np.datetime64('2024-01-01') + d},{k},p{p}\n" for d, k, p in zip(dates, delays, places, strict=True))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "cases.csv"
        path.write_text("date,delay,location\n" + "".join(rows))
        mtc.read_reports(path)


def _decompositions(rng: np.random.Generator) -> None:
    dense = rng.random((120, 100, 90))
    sparse = mtc.prepare(dense * (dense < 0.02))
    for tensor in (dense, sparse):
        mtc.nonnegative_cp(tensor, 5, max_iter=2)
    small = dense[:9, :8, :7]
    mtc.nonnegative_cp(small, 2, small > 0.5, max_iter=2)
    if find_spec("tensorly"):
        from mtc_fast.backends.tensorly import (
            non_negative_parafac,
            non_negative_parafac_hals,
            parafac,
            parafac2,
            robust_pca,
        )

        with suppress(InputError):  # an old TensorLy, which takes no sparse tensor and needs none of our kernels
            for given in (sparse, dense, dense.astype(np.float32)):
                parafac(given, 5, n_iter_max=2, init="random")
            parafac(dense, 5, n_iter_max=2, init="random", mask=dense > 0.1)
            for function in (parafac, non_negative_parafac):
                function(small, 2, n_iter_max=2)
                function(small, 2, n_iter_max=2, mask=small > 0.1)
            for given in (small, dense):
                non_negative_parafac_hals(given, 2, n_iter_max=2, init="random")
            for given in (small, small.astype(np.float32)):
                parafac2(given, 2, n_iter_max=2, mask=small > 0.1)
            robust_pca(small, n_iter_max=2)
    if find_spec("pyttb"):
        import pyttb

        from mtc_fast.backends.pyttb import cp_als, cp_apr

        counts = pyttb.tensor(1.0 * (dense < 0.02)).to_sptensor()
        cp_als(counts, 5, maxiters=2, printitn=0)
        cp_apr(counts, 5, maxiters=1, printitn=0)


def run(arguments: Namespace, console: Console) -> None:
    """Compile the kernels into the cache, and say where it is."""
    folder = cache_folder()
    if folder is None:
        raise InputError("No folder for the kernels can be written. Name one in NUMBA_CACHE_DIR.")
    jobs = _nowcasts, _reading, _decompositions
    with warnings.catch_warnings(action="ignore"), console.progress("Compiling") as progress:
        for n_done, job in enumerate(jobs):
            progress(n_done, len(jobs))
            job(np.random.default_rng(0))
    console.say(f"The kernels for this processor are in {folder}.")
