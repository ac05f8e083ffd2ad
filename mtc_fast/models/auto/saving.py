"""AutoMTC's state by the names of the model file's schema, and back."""

import numpy as np
import scipy

from mtc_fast._types import Sparse
from mtc_fast.counts.blocked import BlockedCounts
from mtc_fast.kernels.auto.tiles import N_CANDIDATES, RANK, SILENCE
from mtc_fast.models.auto.replay import Evidence, Promises, Replay
from mtc_fast.models.auto.state import Learned
from mtc_fast.models.auto.tensor import CpModel
from mtc_fast.models.factors import Components
from mtc_fast.storage import trees
from mtc_fast.storage.matrices import positions
from mtc_fast.storage.schema import Tree, require
from mtc_fast.tensors.cells import checked_index


def _replay_tree(replay: Replay) -> Tree:
    promises = replay.promises
    settled = replay.settled
    return {
        "locations": replay.locations,
        "estimates": replay.estimates,
        "precision": replay.precision,
        "arrivals": replay.arrivals,
        "promises": {
            "cells": promises.cells,
            "events": promises.events,
            "amounts": promises.amounts,
            "anyway": promises.anyway,
        },
        "settled": {
            "products": settled.products,
            "n_origins": settled.n_origins,
            "kept": settled.kept,
            "promised": settled.promised,
        },
    }


def _filled_tree(filled: Sparse | None) -> Tree | None:
    if filled is None:
        return None
    cells = filled.tocoo()
    return {"dates": cells.row, "series": cells.col, "values": cells.data}


def state_tree(state: Learned) -> Tree:
    return {
        "factors": state.factors.tree(),
        "pooled": state.model.pooled,
        "losses": state.losses,
        "backtest": state.replay and _replay_tree(state.replay),
        "weights": state.weights,
        "record": state.record,
        "n_origins": state.n_origins,
        "n_capped": state.n_capped,
        "filled": state.filled and map(_filled_tree, state.filled),
    }


def _replay_from(tree: Tree, counts: BlockedCounts) -> Replay:
    """With every shape checked on which a kernel relies."""
    empty = Replay.empty(positions(tree["locations"], counts.n_locations), counts)
    n_origins = len(tree["estimates"])
    open_origins = {}
    for name in ("estimates", "precision", "arrivals"):
        require(tree[name].shape == (n_origins, *getattr(empty, name).shape[1:]), "the backtest")
        open_origins[name] = tree[name].astype(np.float32)
    settled = Evidence(**tree["settled"])
    require([each.shape for each in settled] == [each.shape for each in empty.settled], "the backtest")
    promises = Promises(**tree["promises"])
    checked_index(promises.cells, tree["arrivals"].shape)
    positions(promises.events, SILENCE + 1)
    return empty._replace(promises=promises, settled=settled, **open_origins)


def _filled_from(tree: Tree | None, span: slice, counts: BlockedCounts) -> Sparse | None:
    if tree is None:
        return None
    shape = counts.n_dates, (span.stop - span.start) * counts.n_features
    return scipy.sparse.csr_array((tree["values"], (tree["dates"], tree["series"])), shape)


def state_from(tree: Tree, counts: BlockedCounts) -> Learned:
    n_dates = len(tree["factors"]["date"])
    factors = Components.from_tree(tree["factors"], (*counts.shape[:2], n_dates, counts.n_delays))
    require(tree["weights"].shape == (counts.max_delay, counts.n_features, N_CANDIDATES), "the weights")
    replay = None
    if tree["backtest"] is not None:
        require(factors.date.shape[1] == RANK and n_dates <= counts.n_dates, "the model")
        replay = _replay_from(tree["backtest"], counts)
    filled = None
    if tree["filled"] is not None:
        blocks = zip(tree["filled"], counts.stored.spans, strict=True)
        filled = counts.stored.placed(_filled_from(block, span, counts) for block, span in blocks)
    return Learned(
        model=CpModel(factors, tree["losses"], tree["pooled"]),
        replay=replay,
        weights=tree["weights"],
        record=trees.by_horizon_from(map(list, tree["record"]), counts),
        n_origins=tree["n_origins"],
        n_capped=tree["n_capped"],
        filled=filled,
    )
