"""What the default method has learned, and its form in a model file."""

from typing import NamedTuple

import scipy

from mtc_fast._types import Array, Floats, Sparse
from mtc_fast.blocks.blocks import Blocks
from mtc_fast.counts.blocked import BlockedCounts
from mtc_fast.methods.auto.past import Replay
from mtc_fast.methods.factors import Components
from mtc_fast.storage import trees
from mtc_fast.storage.schema import Tree, require


class Learned(NamedTuple):
    """The state of `AutoMTC`: the CP model and the weights at the present origin, and the estimates."""

    factors: Components
    losses: Floats
    weights: dict[str, Floats]  # by candidate: (feature, horizon)
    n_origins: int  # the origins that were replayed, the present one included
    n_capped: int  # the gross changes that were capped for learning
    to_come: Blocks[Array]
    filled: Blocks[Sparse | None] | None  # (date, series): estimates of unknown cells, unless the factors give them
    replay: Replay | None = None  # it follows from the counts, and is not saved


def _filled_tree(filled: Sparse | None) -> Tree | None:
    if filled is None:
        return None
    cells = filled.tocoo()
    return {"dates": cells.row, "series": cells.col, "values": cells.data}


def state_tree(state: Learned) -> Tree:
    """Convert the state to a tree with the names of the model file's schema."""
    return {
        "factors": state.factors.tree(),
        "losses": state.losses,
        "candidates": [{"name": name, "weights": weights} for name, weights in state.weights.items()],
        "n_origins": state.n_origins,
        "n_capped": state.n_capped,
        "to_come": state.to_come,
        "filled": state.filled and map(_filled_tree, state.filled),
    }


def _filled_from(tree: Tree | None, span: slice, counts: BlockedCounts) -> Sparse | None:
    if tree is None:
        return None
    shape = counts.n_dates, (span.stop - span.start) * counts.n_features
    return scipy.sparse.csr_array((tree["values"], (tree["dates"], tree["series"])), shape)


def state_from(tree: Tree, counts: BlockedCounts) -> Learned:
    """Restore the state from a model file's tree, and check its shapes against the counts."""
    n_dates = len(tree["factors"]["date"])
    factors = Components.from_tree(tree["factors"], (*counts.shape[:2], n_dates, counts.n_delays))
    weights = {candidate["name"]: candidate["weights"] for candidate in tree["candidates"]}
    require({each.shape for each in weights.values()} == {(counts.n_features, counts.max_delay)}, "the weights")
    filled = None
    if tree["filled"] is not None:
        blocks = zip(tree["filled"], counts.stored.spans, strict=True)
        filled = counts.stored.placed(_filled_from(block, span, counts) for block, span in blocks)
    to_come = trees.by_horizon_from(tree["to_come"], counts)
    return Learned(factors, tree["losses"], weights, tree["n_origins"], tree["n_capped"], to_come, filled)
