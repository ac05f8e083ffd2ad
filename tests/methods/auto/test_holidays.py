"""What the default makes of holidays."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mtc_fast as mtc
from tests.helpers.counts import nowcast, weekdays


@pytest.mark.parametrize("is_felt", [True, False])
def test_the_first_holiday_helps_where_it_is_felt_and_does_no_harm_elsewhere(is_felt):
    counts = weekdays(is_felt, on_quiet_days=0.8)  # so that few events and slow reports do not cancel
    found = [nowcast(counts, start="2023-01-02", step="day", holidays=each)[1, ..., -1].sum() for each in ("DE", None)]
    known, unknown = np.abs(np.log(np.divide(found, counts[:, :, -1].sum())))
    assert known < (min(0.1, unknown / 1.5) if is_felt else 0.05)


def test_holidays_are_saved_and_may_be_dates(tmp_path):
    counts = weekdays(True)
    options = {"start": "2023-01-02", "step": "day"}
    mtc.AutoMTC().fit(mtc.Reports.from_array(counts[:, :, :-1], holidays="de", **options)).save(tmp_path / "model.mtc")
    updated = mtc.load(tmp_path / "model.mtc").update(counts[:, :, 95 - np.arange(6), np.arange(6)]).nowcast()
    assert_allclose(updated.estimate, nowcast(counts, holidays=["2023-04-07"], **options)[1], rtol=0.05)
