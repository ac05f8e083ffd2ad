"""What the default method has learned."""

from typing import NamedTuple

from mtc_fast._types import Floats, Sparse
from mtc_fast.blocks.blocks import Blocks
from mtc_fast.models.auto.origins import Record
from mtc_fast.models.auto.replay import Replay
from mtc_fast.models.auto.tensor import CpModel
from mtc_fast.models.factors import Components


class Learned(NamedTuple):
    model: CpModel
    replay: Replay | None  # without one, the state gives its results, and the next release starts afresh
    weights: Floats  # (horizon, feature, candidate)
    record: Record
    n_origins: int
    n_capped: int
    filled: Blocks[Sparse | None] | None = None  # (date, series): estimates of unknown cells, if they are kept as such

    @property
    def factors(self) -> Components:
        return self.model.factors

    @property
    def losses(self) -> Floats:
        return self.model.losses
