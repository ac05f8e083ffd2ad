"""An update, a fit and a saved copy agree, whatever has happened to the feed."""

import itertools
from functools import partial

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import mtc_fast as mtc
from tests.helpers.tables import snapshots

pytestmark = pytest.mark.filterwarnings("ignore::mtc_fast.DataWarning", "ignore::mtc_fast.ConvergenceWarning")

N_DATES = 48
N_UPDATES = 5
EXACT = [mtc.Naive, mtc.ChainLadder, partial(mtc.ChainLadder, pooled=True)]
# The step in days, history, holidays, a negative series, a faulty release, and a late series.
CHOICES = [[1, 7], [None, 30], [None, "DE"], *[[False, True]] * 3]
# A quarter of all combinations, in which any three of the choices still meet in every way.
SETTINGS = [
    [choices[n] for choices, n in zip(CHOICES, [a, b, c, d, a ^ b ^ c, b ^ c ^ d], strict=True)]
    for a, b, c, d in itertools.product([0, 1], repeat=4)
]


def feed(rng, step, is_negative, is_faulty, is_late):
    counts = rng.poisson(rng.uniform(200, 900, (4, 2, 1, 1)) * np.ones((N_DATES, 1)) * [0.4, 0.3, 0.2, 0.1])
    if is_negative:
        counts[1, 0] *= -1
        counts[1, 0, : N_DATES - N_UPDATES - 1] = 0  # so it has one date at the fit
    table = snapshots(counts, "2023-02-24", step)
    releases = table["as_of"].unique().sort()
    if is_faulty:
        factor = pl.when(as_of=releases[int(rng.integers(20, N_DATES - 1))]).then(2).otherwise(1)
        table = table.with_columns(pl.col("count") * factor)
    if is_late:
        joins = releases[int(rng.integers(35, N_DATES))]
        late = (pl.col("location") == "01007") & pl.col("feature").is_in(["NA", "Région"][: rng.integers(1, 3)])
        table = table.filter(~late | (pl.col("as_of") >= joins))
    return table, releases


def frame(model):
    return model.nowcast([0.1, 0.9]).to_frame()


@pytest.mark.parametrize("seed", range(len(SETTINGS)))
def test_update_fit_and_saved_copy(seed, tmp_path):
    step, history, holidays, *events = SETTINGS[seed]
    rng = np.random.default_rng(seed)
    table, releases = feed(rng, step, *events)
    read = partial(mtc.read_reports, table, 3, holidays=holidays)
    other = [*EXACT, partial(mtc.MTC, 2, max_iter=3, random_state=None)][(seed + seed // 4) % 4]
    for method in (mtc.AutoMTC, other):
        model = method(history=history).fit(read(as_of=releases[-N_UPDATES - 1]))
        model.save(tmp_path / "m.mtc")
        for release in releases[-N_UPDATES:]:
            model.update(table.filter(as_of=release))
            mtc.load(tmp_path / "m.mtc").update(table.filter(as_of=release)).save(tmp_path / "m.mtc")
        assert_frame_equal(frame(mtc.load(tmp_path / "m.mtc")), frame(model), check_exact=True)
        assert model.reports_.shape[2] == (history or N_DATES)
        updated = frame(model)
        fitted = frame(method(history=history).fit(read()))
        if method in [mtc.AutoMTC, *EXACT]:
            assert_frame_equal(updated, fitted, rel_tol=1e-6 if method is mtc.AutoMTC else 1e-9)
