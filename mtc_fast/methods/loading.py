"""The loading of a saved model."""

from typing import Any

from mtc_fast._types import FilePath
from mtc_fast.blocks.cluster import on_cluster
from mtc_fast.methods.ladders.judgment import exclude_of, selected_of
from mtc_fast.models.base import ESTIMATORS, Model
from mtc_fast.reports.loss_ratios import LossRatios
from mtc_fast.storage import archive


def _from_saved(arguments: dict[str, Any]) -> dict[str, Any]:
    """Restore any estimator's arguments from their form in a model file."""
    restored = dict(arguments)
    if arguments.get("exclude"):
        restored["exclude"] = exclude_of(arguments["exclude"])
    if arguments.get("selected"):
        restored["selected"] = selected_of(arguments["selected"])
    if isinstance(arguments.get("loss_ratio"), dict):
        restored["loss_ratio"] = LossRatios(**arguments["loss_ratio"])
    return restored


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
        model = ESTIMATORS[tree["method"]](**_from_saved(tree["parameters"]))
        return model._restore(tree, stamp, home)
