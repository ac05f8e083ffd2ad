"""AutoMTC's state by the names of the model file's schema, and back."""

import numpy as np

from mtc_fast._types import Array
from mtc_fast.counts.blocked import BlockedCounts
from mtc_fast.kernels.auto.candidates import RANK
from mtc_fast.models.auto.ensemble import Ensemble, Evidence
from mtc_fast.models.auto.method import State
from mtc_fast.models.auto.releases import Reporters
from mtc_fast.models.auto.repair import Repaired
from mtc_fast.models.auto.tensor import CpModel
from mtc_fast.models.factors import Components
from mtc_fast.storage import backtests, trees
from mtc_fast.storage.matrices import positions
from mtc_fast.storage.schema import Tree, require
from mtc_fast.uncertainty.quantiles import fitted_horizons


def state_tree(state: State) -> Tree:
    reporters, ensemble, model = state.repaired.reporters, state.ensemble, state.model
    settled = ensemble.settled
    return {
        "repaired": {
            "window": trees.counts_tree(state.repaired.counts),
            "releases": reporters.releases,
            "missed": reporters.missed,
            "n_missed": reporters.n_missed,
            "n_capped": state.repaired.n_capped,
        },
        "models": [each.tree() for each in (model.for_gaps, model.factors) if each is not None],
        "pooled": model.pooled,
        "losses": model.losses,
        "backtest": {
            "locations": ensemble.locations,
            "estimates": ensemble.estimates,
            "arrivals": ensemble.arrivals,
            "settled": {"products": settled.products, "n_origins": settled.n_origins, "surges": settled.surges},
        },
        "weights": ensemble.weights,
        "record": state.record,
        "n_origins": state.n_origins,
    }


def _ensemble_from(tree: Tree, weights: Array, counts: BlockedCounts) -> Ensemble:
    empty = Ensemble.empty(positions(tree["locations"], counts.n_locations), counts)
    tree, weights = backtests.up_to_date(tree, weights, fitted_horizons(counts.max_delay))
    settled = Evidence._make(tree["settled"][name] for name in ("products", "n_origins", "surges"))
    found = Ensemble(empty.locations, tree["estimates"], tree["arrivals"], settled, weights)
    shapes = [each.shape for each in (found.estimates[:0], found.arrivals[:0], found.weights, *found.settled)]
    wanted = [each.shape for each in (empty.estimates, empty.arrivals, empty.weights, *empty.settled)]
    require(shapes == wanted and len(found.estimates) == len(found.arrivals), "the backtest")
    estimates, arrivals = (each.astype(np.float32, "C") for each in (found.estimates, found.arrivals))
    return found._replace(estimates=estimates, arrivals=arrivals)


def state_from(tree: Tree, counts: BlockedCounts) -> State:
    mended = tree["repaired"]
    window = trees.counts_from(mended["window"], counts.n_features, counts.stored)
    require((window.stored.edges, window.n_delays) == (counts.stored.edges, counts.n_delays), "the repaired window")
    *older, factors = models = [Components.from_tree(model, window.shape) for model in tree["models"]]
    require(all(model.date.shape[1] == RANK for model in models), "a model")
    pooled = None if tree["pooled"] is None else np.ascontiguousarray(tree["pooled"][:, -RANK:])
    return State(
        Repaired(window, Reporters(mended["releases"], mended["missed"], mended["n_missed"]), mended["n_capped"]),
        CpModel(factors, tree["losses"], pooled, older[0] if older else None),
        _ensemble_from(tree["backtest"], tree["weights"], counts),
        trees.by_horizon_from(map(list, tree["record"]), counts),
        tree["n_origins"],
    )
