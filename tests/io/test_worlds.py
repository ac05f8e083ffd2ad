"""The reader against an oracle: seeded worlds, each in some layout and with some omissions, must come back right."""

import os
import warnings

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mtc_fast as mtc
from tests.helpers.worlds import RATE, World

N_WORLDS = int(os.environ.get("MTC_FAST_WORLDS", "60"))


def read(world, rows, folder):
    options = {"exposure": world.exposure_table(), "sum_over": "age"}
    if world.n_dates == world.max_delay + 1 and world.omitted & {"a row", "a latest row"}:
        options["absent"] = "unknown"  # no total is listed unchanged, so the table is open to two readings
    cumulative = world.layout not in ("increments", "lag report")
    return mtc.read_reports(world.written(rows, folder), world.max_delay, cumulative=cumulative, **options)


def delivered(world, model, folder):
    """The model after its first fit and its updates, each of which goes through a saved copy."""
    rows = world.rows()
    later = world.dates[world.n_dates - world.n_updates :]
    model.fit(read(world, rows.filter(~pl.col("report_date").is_in(later)), folder / "first"))
    for day in later:
        model.save(folder / "model.mtc")
        model = mtc.load(folder / "model.mtc")
        model.update(world.written(rows.filter(pl.col("report_date") == day), folder / str(day)))
    return model


@pytest.mark.parametrize("seed", range(N_WORLDS))
def test_a_world_comes_back_right(seed, tmp_path):
    world = World.drawn(seed)
    estimator = getattr(mtc, world.method)(*[RATE] * (world.method == "BornhuetterFerguson"))
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always")
        model = delivered(world, estimator, tmp_path)
        at_once = read(world, world.rows(), tmp_path / "whole")
        result = model.nowcast([0.975])
        outstanding = model.outstanding()["outstanding"].to_numpy()
    assert world.omitted or not told, told[0].message

    recent = np.s_[:, -world.max_delay :]
    tolerance = 0.1 if world.method == "AutoMTC" else 0.02
    truth = world.cells.sum(axis=2)[recent]
    assert_allclose(model.reports_.exposure[:, 0][recent], world.exposure[recent])
    assert_allclose(result.estimate[:, 0][recent], truth, rtol=tolerance, atol=1, err_msg=str(world))
    is_established = world.cells[:, 0, 0] > 0  # a young series has only borrowed ratios, and so wide intervals
    assert (result.quantiles[0.975][:, 0][recent] <= 2 * truth)[is_established].all(), world
    assert_array_equal(model.reports_.to_array(), at_once.to_array(), err_msg=str(world))
    lacks_past_counts = world.layout == "triangle" and "a valuation" in world.omitted  # no later cell covers the last
    if not (lacks_past_counts or world.omitted & {"a latest row", "a lag", "the newest date"}):
        assert_allclose(outstanding, world.outstanding, rtol=2 * tolerance, err_msg=str(world))
