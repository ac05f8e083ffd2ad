"""The default method, step by step."""

from typing import NamedTuple

import numpy as np

from mtc_fast._types import Floats, Progress
from mtc_fast.counts.blocked import BlockedCounts
from mtc_fast.models.auto.candidates import blend, form_candidates
from mtc_fast.models.auto.ensemble import Ensemble, record_errors
from mtc_fast.models.auto.origins import Record, in_batches, recorded
from mtc_fast.models.auto.repair import Repaired, judge_releases
from mtc_fast.models.auto.tensor import CpModel, update_model
from mtc_fast.models.factors import Components
from mtc_fast.models.fitted import Context


class State(NamedTuple):
    repaired: Repaired
    model: CpModel
    ensemble: Ensemble
    record: Record
    n_origins: int

    @property
    def factors(self) -> Components:
        return self.model.factors

    @property
    def losses(self) -> Floats:
        return self.model.losses


def advance(before: State | np.random.Generator, counts: BlockedCounts, context: Context, progress: Progress) -> State:
    """Take in the newest release. Given only a source of random numbers, start some origins back and take in each."""
    start = before if isinstance(before, State) else (None, before, None, None, 0)
    repaired, model, ensemble, record, n_origins = start
    repaired, overdue = judge_releases(repaired, counts, context)
    for origins in in_batches(repaired.counts, overdue, ensemble.locations if ensemble else None, context, progress):
        models = update_model(model, origins)
        candidates = form_candidates(models, origins)
        ensemble, weights = record_errors(ensemble, candidates.of_sample, origins)
        record = recorded(record, blend(candidates, weights), counts)
        model = models[-1]
    assert isinstance(model, CpModel)
    assert ensemble is not None
    assert record is not None
    return State(repaired.trimmed(), model, ensemble, record, n_origins + len(overdue))
