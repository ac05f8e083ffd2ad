"""AutoMTC's state by the names of the model file's schema, and back."""

import numpy as np

from mtc_fast.counts.blocked import BlockedCounts
from mtc_fast.models.auto import tensor
from mtc_fast.models.auto.blend import PRIOR, Evidence, Trials
from mtc_fast.models.auto.repair import Repaired
from mtc_fast.models.auto.replay import State
from mtc_fast.models.auto.senders import Senders
from mtc_fast.models.factors import Components
from mtc_fast.storage import trees
from mtc_fast.storage.matrices import positions
from mtc_fast.storage.schema import Tree, require
from mtc_fast.uncertainty.margins import horizon_knots


def state_tree(state: State) -> Tree:
    senders, trials = state.repaired.senders, state.trials
    return {
        "repaired": {
            "window": trees.counts_tree(state.repaired.counts),
            "releases": senders.releases,
            "missed": senders.missed,
            "n_missed": senders.n_missed,
            "n_capped": state.repaired.n_capped,
        },
        "models": [model.tree() for model in tensor.separate(state.models.factors)],
        "pooled": state.models.pooled,
        "losses": state.losses,
        "trials": {
            "locations": state.sampled,
            "values": trials.values,
            "arrivals": trials.arrivals,
            "settled": {"products": trials.settled.products, "n_origins": trials.settled.n_origins},
        },
        "weights": state.weights,
        "record": state.record,
        "n_origins": state.n_origins,
    }


def _trials_from(tree: Tree, counts: BlockedCounts) -> Trials:
    n_knots, size = horizon_knots(counts.max_delay).size, len(PRIOR)
    shape, sums = (n_knots, counts.n_features, size, size), tree["settled"]
    settled = Evidence(sums["products"], sums["n_origins"]) if sums else Evidence(np.zeros(shape), np.zeros(n_knots))
    values, arrivals, n_series = tree["values"], tree["arrivals"], tree["locations"].size * counts.n_features
    require(values.shape[1:] == (n_knots, n_series, size) and settled.products.shape == shape, "a trial")
    require(arrivals.shape[1:] == (counts.max_delay, n_series) and len(arrivals) >= len(values) - 1, "a trial")
    return Trials(values.astype(np.float32), arrivals, settled)


def state_from(tree: Tree, counts: BlockedCounts) -> State:
    mended = tree["repaired"]
    window = trees.counts_from(mended["window"], counts.n_features, counts.stored)
    require((window.stored.edges, window.n_delays) == (counts.stored.edges, counts.n_delays), "the repaired window")
    require(tree["weights"].shape == (counts.max_delay, counts.n_features, len(PRIOR)), "the weights")
    models = [Components.from_tree(model, window.shape) for model in tree["models"]]
    require([model.date.shape[1] for model in models] == [tensor.RANK] * len(tensor.SETTINGS), "a model")
    return State(
        Repaired(window, Senders(mended["releases"], mended["missed"], mended["n_missed"]), mended["n_capped"]),
        tensor.Tracked(Components(*map(np.hstack, zip(*models, strict=True))), tree["losses"], tree["pooled"]),
        positions(tree["trials"]["locations"], counts.n_locations),
        _trials_from(tree["trials"], counts),
        tree["weights"],
        [trees.by_horizon_from(each, counts) for each in tree["record"]],
        tree["n_origins"],
    )
