"""Estimate the final totals of late-reported counts, by multi-version tensor completion."""

from mtc_fast import datasets, plots
from mtc_fast._version import __version__
from mtc_fast.backtest import Backtest, backtest
from mtc_fast.errors import ConvergenceWarning, DataWarning, InputError, ShortHistoryError
from mtc_fast.io.read import read_reports
from mtc_fast.models.auto.model import AutoMTC
from mtc_fast.models.baselines import ChainLadder, Naive
from mtc_fast.models.loading import load
from mtc_fast.models.mtc import MTC
from mtc_fast.models.nowcast import Nowcast
from mtc_fast.reports import Reports
from mtc_fast.solver.cp import nonnegative_cp
from mtc_fast.tensors.prepare import prepare
from mtc_fast.tensors.products import mttkrp, reconstruct
from mtc_fast.tensors.tensor import PreparedTensor

__all__ = [
    "MTC",
    "AutoMTC",
    "Backtest",
    "ChainLadder",
    "ConvergenceWarning",
    "DataWarning",
    "InputError",
    "Naive",
    "Nowcast",
    "PreparedTensor",
    "Reports",
    "ShortHistoryError",
    "__version__",
    "backtest",
    "datasets",
    "load",
    "mttkrp",
    "nonnegative_cp",
    "plots",
    "prepare",
    "read_reports",
    "reconstruct",
]
