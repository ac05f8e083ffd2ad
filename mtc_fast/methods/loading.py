"""The loading of a saved model."""

from typing import Any

from mtc_fast._types import FilePath
from mtc_fast.blocks.cluster import on_cluster
from mtc_fast.methods.ladders.judgment import from_saved
from mtc_fast.models.base import ESTIMATORS, Model
from mtc_fast.storage import archive


def load(path: FilePath, *, client: Any = None) -> Model[Any]:
    """Load a model from a file that its ``save`` wrote. Nothing in the file is run as code.

    Parameters
    ----------
    path : str or path
        The model file.
    client : dask.distributed.Client, optional
        The counts are spread over its workers, and the model's work follows them.

    Returns
    -------
    model : estimator
        Fitted, and ready for its next ``update``.

    Raises
    ------
    InputError
        If the file is missing, cut short, damaged or in a newer format, or if the client has no running cluster.

    Examples
    --------
    >>> from mtc_fast import ChainLadder, Reports
    >>> model = ChainLadder().fit(Reports.from_array([[[[10, 5], [20, 0]]]]))
    >>> model.save("model.mtc")
    >>> load("model.mtc")
    ChainLadder()
    """
    home = on_cluster(client)
    with archive.reading(path) as (tree, stamp):
        model = ESTIMATORS[tree["method"]](**from_saved(tree["parameters"]))
        return model._restore(tree, stamp, home)
