"""Doubts on the real sets: how many estimates are listed, and how many of those turn out far off."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

import mtc_fast as mtc

from .real import DEATHS, DISTRICTS, NHSN, SARI, SURVSTAT, ZIP_AREAS, DataSet, updated

DOUBTED_SETS = (DISTRICTS, NHSN, SURVSTAT, ZIP_AREAS, DEATHS, SARI)
# An estimate is far off if it errs by more than this many counts, and by more than this share of its truth.
_FAR_COUNT = 10
_FAR_SHARE = 0.25


class Tally(NamedTuple):
    n_cells: int
    n_listed: int
    n_listed_and_far: int
    n_far: int


def tally(folder: Path, each: DataSet) -> Tally:
    reports = each.read(folder)
    keys = ["location", "feature", "reference_date"]
    rows = []
    for origin, model in updated(mtc.AutoMTC(n_jobs=1), reports, each.origins):
        cells = model.nowcast().to_frame().join(model.doubts(), keys, how="left", maintain_order="left")
        truth = reports.reported[..., origin - each.max_delay : origin].ravel()
        is_far = np.abs(cells["estimate"].to_numpy() - truth) > np.maximum(_FAR_COUNT, _FAR_SHARE * np.abs(truth))
        is_listed = cells["reason"].is_not_null().to_numpy()
        rows.append([truth.size, is_listed.sum(), (is_listed & is_far).sum(), is_far.sum()])
    return Tally(*np.sum(rows, axis=0).tolist())
