"""Estimate the final totals of late-reported counts, by multi-version tensor completion.

Each name is imported on its first use, so that a job loads only what it needs.
"""

import importlib.util
import sys
import types
import typing

from mtc_fast._version import __version__

if typing.TYPE_CHECKING:
    from mtc_fast import datasets, plots
    from mtc_fast.backends.patching import patch, unpatch
    from mtc_fast.backtest import backtest
    from mtc_fast.decompositions.nonnegative import nonnegative_cp
    from mtc_fast.decompositions.prepare import prepare
    from mtc_fast.decompositions.prepared import PreparedTensor
    from mtc_fast.decompositions.products import mttkrp
    from mtc_fast.errors import ConvergenceWarning, DataWarning, InputError, ShortHistoryError
    from mtc_fast.io.read import read_reports
    from mtc_fast.methods.auto.model import AutoMTC
    from mtc_fast.methods.ladders.chain import ChainLadder
    from mtc_fast.methods.ladders.expected_losses import BornhuetterFerguson, CapeCod
    from mtc_fast.methods.loading import load
    from mtc_fast.methods.mtc import MTC
    from mtc_fast.methods.naive import Naive
    from mtc_fast.reports import Reports
    from mtc_fast.results.nowcast import Nowcast
    from mtc_fast.results.scores import Backtest
    from mtc_fast.tensors.factors import reconstruct

__all__ = [
    "MTC",
    "AutoMTC",
    "Backtest",
    "BornhuetterFerguson",
    "CapeCod",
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
    "patch",
    "plots",
    "prepare",
    "read_reports",
    "reconstruct",
    "unpatch",
]
_NAMES = {
    "backends.patching": "patch unpatch",
    "backtest": "backtest",
    "results.scores": "Backtest",
    "errors": "ConvergenceWarning DataWarning InputError ShortHistoryError",
    "io.read": "read_reports",
    "methods.auto.model": "AutoMTC",
    "methods.ladders.chain": "ChainLadder",
    "methods.ladders.expected_losses": "BornhuetterFerguson CapeCod",
    "methods.naive": "Naive",
    "methods.loading": "load",
    "methods.mtc": "MTC",
    "results.nowcast": "Nowcast",
    "reports": "Reports",
    "decompositions.nonnegative": "nonnegative_cp",
    "decompositions.prepare": "prepare",
    "decompositions.products": "mttkrp",
    "tensors.factors": "reconstruct",
    "decompositions.prepared": "PreparedTensor",
}


class _Package(types.ModuleType):
    """The package's module type, which imports each public name on first use."""

    def __getattr__(self, name: str) -> object:
        for home, names in _NAMES.items():
            if name in names.split():
                return vars(self).setdefault(name, getattr(importlib.import_module(f"{__name__}.{home}"), name))
        if name.isidentifier() and importlib.util.find_spec(f"{__name__}.{name}"):
            return importlib.import_module(f"{__name__}.{name}")
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __setattr__(self, name: str, value: object) -> None:
        """Set an attribute, but do not let the import of the module ``backtest`` hide the function."""
        if not (name == "backtest" and isinstance(value, types.ModuleType)):
            super().__setattr__(name, value)

    def __reduce__(self) -> tuple[object, ...]:
        """Pickle the package by its name, as joblib and Dask pickle an ordinary module."""
        return importlib.import_module, (self.__name__,)

    def __dir__(self) -> list[str]:
        return sorted({*vars(self), *__all__})


sys.modules[__name__].__class__ = _Package
