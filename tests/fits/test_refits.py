"""What every method inherits, and when an online one starts afresh."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mtc_fast as mtc
from mtc_fast.fits import fitted as fitted_module
from mtc_fast.fits.method import Context
from tests.fits.inputs import even, fit_of
from tests.helpers.tables import increments, reported_in

CELLS = even([20, 10, 10], 12) * np.arange(10, 22)[:, None]


def reports(n_dates, **options):
    return mtc.Reports.from_array(CELLS[:, :, :n_dates], **options)


@pytest.mark.parametrize(("n_new", "is_afresh"), [(2, False), (3, True)])
def test_an_online_method_needs_a_complete_date_from_before_the_delivery(n_new, is_afresh):
    table = increments(CELLS)
    model = mtc.MTC(1, tol=0, max_iter=5, history=5).fit(mtc.read_reports(reported_in(table, 0, 7), max_delay=2))
    model.update(reported_in(table, 8, 7 + n_new))
    note = "The new dates replace most of the history that is kept, so the model was fitted afresh."
    assert (note in model.reports_.notes, model.n_iter_ == 5) == (is_afresh, is_afresh)


def test_an_online_method_starts_afresh_when_an_earlier_exposure_changes():
    model = mtc.MTC(1, tol=0, max_iter=5).fit(reports(8, exposure=np.full(8, 100)))
    model.update(CELLS[:, :, [8, 7, 6], [0, 1, 2]], exposure=np.arange(100, 109))
    assert "The exposure of earlier dates has changed, so the model was fitted afresh." in model.reports_.notes


def test_an_earlier_context_knows_nothing_later():
    context = Context(7, None, np.arange(5) == 1, "events", exposure=np.arange(5)[None, None]).first(3)
    assert (context.holidays.tolist(), context.events) == ([False, True, False], None)
    assert context.exposure.tolist() == [[[0, 1, 2]]]


def test_the_record_goes_from_the_present_back_to_the_first_complete_date():
    (record,) = fit_of(CELLS, mtc.ChainLadder()).record
    assert_allclose(np.array(record)[..., 0], [[20 * size, 10 * (size - 1)] for size in range(21, 11, -1)], rtol=1e-6)


def test_no_correction_has_no_growth_and_the_usual_window():
    fitted = fit_of(CELLS)
    counts = fitted.screened.counts
    assert_array_equal(list(fitted.method.pattern(fitted.state, counts, fitted.context)), [[[1], [1]]])
    assert [fitted.method.averaging(counts.first(n), fitted.context).n_dates for n in (3, 12)] == [3, 4]


def test_mtc_adds_its_model_of_unknown_and_unreported_cells_in_every_block(small_blocks):
    cells = CELLS * np.arange(1, 13).reshape(6, 2, 1, 1)
    cells[5, 0, 0, 1] = cells[1, 1, 10, 0] = np.nan
    model = mtc.MTC(1, tol=0, max_iter=5).fit(mtc.Reports.from_array(cells))
    is_absent = np.isnan(cells) | (np.add.outer(range(12), range(3)) >= 12)
    expected = np.where(is_absent, np.einsum("ir,jr,tr,kr->ijtk", *model.factors_), cells).sum(axis=3)
    assert_allclose(model.nowcast().estimate, expected, rtol=1e-5)


def test_a_loaded_model_that_is_updated_screens_its_counts_once(tmp_path, monkeypatch):
    mtc.AutoMTC().fit(reports(8)).save(tmp_path / "m.mtc")
    n_dates_screened = []
    screen = fitted_module.screen

    def counted(counts, *others):
        n_dates_screened.append(counts.n_dates)
        return screen(counts, *others)

    monkeypatch.setattr(fitted_module, "screen", counted)
    mtc.load(tmp_path / "m.mtc").update(CELLS[:, :, [8, 7, 6], [0, 1, 2]]).doubts()
    assert n_dates_screened == [9]


@pytest.mark.parametrize(
    "model", [mtc.ChainLadder(), mtc.MTC(1, tol=0, max_iter=30, update_sweeps=8), mtc.AutoMTC()], ids=repr
)
def test_a_spaced_record_holds_each_origins_own_estimate(model):
    sizes = 1000 * 1.02 ** np.arange(150)
    (record,) = fit_of(even(np.ones(81), 150) * sizes[:, None], model).record
    assert_allclose(np.array(record)[:8, 10, 0], 70 * sizes[-11::-2][:8], rtol=0.008)
