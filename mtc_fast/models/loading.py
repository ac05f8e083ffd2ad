"""Opening a saved model."""

from mtc_fast._types import FilePath
from mtc_fast.models import files
from mtc_fast.models.auto.model import AutoMTC
from mtc_fast.models.baselines import ChainLadder, Naive
from mtc_fast.models.mtc import MTC


def load(path: FilePath) -> AutoMTC | MTC | ChainLadder | Naive:
    """Open a file that a model's ``save`` wrote. Nothing in it is run as code.

    A file that is cut short, damaged or from a newer release raises `InputError`.
    """
    return files.read(path, {method.__name__: method for method in (AutoMTC, MTC, ChainLadder, Naive)})
