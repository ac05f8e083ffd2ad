"""What a fit holds, and what it warns of."""

import gc

import polars as pl
import pytest

import mtc_fast as mtc
from mtc_fast.backtest import LEVELS
from mtc_fast.blocks import blocks
from tests.helpers import tables
from tests.helpers.counts import METHODS

pytestmark = pytest.mark.filterwarnings("ignore::mtc_fast.ConvergenceWarning")


@pytest.mark.parametrize("method", METHODS)
def test_nothing_after_the_origin_changes_any_output(claims, method):
    table = tables.increments(claims.counts)
    later = pl.col("report_date") > (tables.START + 7 * 20).item()
    other = table.with_columns(
        count=pl.when(later).then(pl.col("count") * -7.5).otherwise("count"),
        location=pl.when(later).then(pl.lit("new")).otherwise("location"),
    )
    one, two = (method().fit(mtc.read_reports(t, as_of=tables.START + 7 * 20)).nowcast(LEVELS) for t in (table, other))
    assert one.to_frame().equals(two.to_frame())


@pytest.mark.parametrize("method", METHODS)
def test_working_arrays_do_not_wait_for_the_garbage_collector(claims, method, monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK_SERIES", 20)
    method().fit(claims.reports).nowcast([0.5])  # compiling leaves cycles of its own
    gc.collect()
    gc.set_debug(gc.DEBUG_SAVEALL)
    try:
        method().fit(claims.reports).nowcast([0.5])
        gc.collect()
        assert not [each for each in gc.garbage if type(each).__module__.startswith("mtc_fast")]
    finally:
        gc.set_debug(0)
        gc.garbage.clear()
