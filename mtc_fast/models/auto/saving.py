"""AutoMTC's state by the names of the model file's schema, and back."""

import numpy as np

from mtc_fast.counts.blocked import BlockedCounts
from mtc_fast.counts.counts import Shaped
from mtc_fast.kernels.auto.candidates import RANK
from mtc_fast.models.auto import tensor
from mtc_fast.models.auto.blend import PRIOR, Evidence, Trials, by_feature_first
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
            "since": trials.since,
            "settled": {"products": trials.settled.products, "n_origins": trials.settled.n_origins},
        },
        "weights": state.weights,
        "record": state.record,
        "n_origins": state.n_origins,
    }


def _from_arrivals(tree: Tree, counts: BlockedCounts) -> Trials:
    """``values`` is (origin, knot, series, candidate), and ``arrivals`` what came after each but the last."""
    values = by_feature_first(tree["values"].swapaxes(2, 3), counts.n_features)
    knots = horizon_knots(counts.max_delay)
    since = np.zeros((len(values), counts.max_delay + 1, tree["values"].shape[2]))
    for age in range(1, len(values)):
        since[age, :-1] = tree["arrivals"][age - 1] + since[age - 1, 1:]
    empty = Trials.empty(Shaped(tree["locations"].size, *counts.shape[1:]))
    return empty._replace(
        values=values.astype(np.float32, "C"),
        since=by_feature_first(since[:, knots], counts.n_features).astype(np.float32, "C"),
    )


def _trials_from(tree: Tree, counts: BlockedCounts) -> Trials:
    if "settled" in tree:
        settled = Evidence(tree["settled"]["products"], tree["settled"]["n_origins"])
        trials = Trials(tree["values"].astype(np.float32), tree["since"].astype(np.float32), settled)
    else:
        trials = _from_arrivals(tree, counts)
    empty = Trials.empty(Shaped(tree["locations"].size, *counts.shape[1:]))
    shapes = [(len(trials.values), *each.shape[1:]) for each in empty[:2]]
    require(
        [trials.values.shape, trials.since.shape] == shapes
        and trials.settled.products.shape == empty.settled.products.shape,
        "a trial",
    )
    return trials


def state_from(tree: Tree, counts: BlockedCounts) -> State:
    mended = tree["repaired"]
    window = trees.counts_from(mended["window"], counts.n_features, counts.stored)
    require((window.stored.edges, window.n_delays) == (counts.stored.edges, counts.n_delays), "the repaired window")
    require(tree["weights"].shape == (counts.max_delay, counts.n_features, len(PRIOR)), "the weights")
    models = [Components.from_tree(model, window.shape) for model in tree["models"]]
    require([model.date.shape[1] for model in models] == [RANK] * len(tensor.SETTINGS), "a model")
    return State(
        Repaired(window, Senders(mended["releases"], mended["missed"], mended["n_missed"]), mended["n_capped"]),
        tensor.Tracked(Components(*map(np.hstack, zip(*models, strict=True))), tree["losses"], tree["pooled"]),
        positions(tree["trials"]["locations"], counts.n_locations),
        _trials_from(tree["trials"], counts),
        tree["weights"],
        trees.by_horizon_from(map(list, tree["record"]), counts),
        tree["n_origins"],
    )
