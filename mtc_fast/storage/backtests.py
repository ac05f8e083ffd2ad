"""AutoMTC's backtest as formats 1 and 2 kept it, in the terms of format 3.

They had two models, each with MTC's three candidates, and no share of the total. The second model is kept, and its
nearby dates stand in for that share until their past has been replaced. Nothing is known of surges, or of totals.
"""

import numpy as np

from mtc_fast._types import Array, Ints
from mtc_fast.storage.schema import Tree

_KEPT, _FIRST_MODEL, _SHARE = np.array([0, 1, 2, 6, 7, 8, 7]), np.s_[..., 3:6], np.s_[..., 6]


def _open_origins_of_format_1(tree: Tree, weights: Array, fitted: Ints) -> tuple[Array, Array]:
    """``values`` is (origin, fitted horizon, series, candidate), and ``arrivals`` what came after each but the last."""
    values = tree["values"].swapaxes(-1, -2)
    since = np.zeros((len(values), len(weights) + 1, values.shape[-1]))
    for age in range(1, len(values)):
        since[age, :-1] = tree["arrivals"][age - 1] + since[age - 1, 1:]
    values, since = (each.reshape(*each.shape[:-1], -1, weights.shape[1]) for each in (values, since[:, fitted]))
    return values.swapaxes(-1, -2), since.swapaxes(-1, -2)


def up_to_date(tree: Tree, weights: Array, fitted: Ints) -> tuple[Tree, Array]:
    """The backtest, and the weights (horizon, feature, candidate). ``fitted`` lists the horizons that it holds."""
    if "estimates" in tree:
        return tree, weights
    products, n_origins = np.zeros((2, fitted.size, weights.shape[1], _KEPT.size, _KEPT.size)), np.zeros(fitted.size)
    if "settled" in tree:
        values, since = tree["values"], tree["since"]
        products[0], n_origins[:] = (
            tree["settled"]["products"][..., _KEPT[:, None], _KEPT],
            tree["settled"]["n_origins"],
        )
    else:
        values, since = _open_origins_of_format_1(tree, weights, fitted)
    merged = weights[..., _KEPT]
    merged[_FIRST_MODEL] += weights[_FIRST_MODEL]
    merged[_SHARE] = 0
    settled = {"products": products, "n_origins": n_origins, "surges": np.zeros((2, weights.shape[1]))}
    estimates = np.concatenate([values[:, :, _KEPT], 0 * values[:, :, :1]], axis=2)
    return {"locations": tree["locations"], "estimates": estimates, "arrivals": since, "settled": settled}, merged
