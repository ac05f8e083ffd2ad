"""Opening a saved model."""

from typing import Any

from mtc_fast._types import FilePath
from mtc_fast.blocks.cluster import on_cluster
from mtc_fast.models.auto.model import AutoMTC
from mtc_fast.models.baselines import ChainLadder, Naive
from mtc_fast.models.mtc import MTC
from mtc_fast.storage import archive

_METHODS: dict[str, Any] = {method.__name__: method for method in (AutoMTC, MTC, ChainLadder, Naive)}


def load(path: FilePath, *, client: Any = None) -> AutoMTC | MTC | ChainLadder | Naive:
    """Open a file that a model's ``save`` wrote. Nothing in it is run as code.

    A file that is cut short, damaged or from a newer release raises `InputError`. With a Dask ``client``, the counts
    are spread over its workers, and the model's work follows them.
    """
    home = on_cluster(client)
    with archive.reading(path) as (tree, stamp):
        return _METHODS[tree["method"]](**tree["parameters"])._restore(tree, stamp, home)
