"""Updates by an array, with their exposure."""

import numpy as np
import pytest

import mtc_fast as mtc

STEP = np.ones((2, 1, 2))


@pytest.fixture
def model():
    return mtc.Naive().fit(mtc.Reports.from_array(np.ones((2, 1, 3, 2)), exposure=9))


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ([1, 2, 3, 4], [[1, 2, 3, 4]] * 2),
        (np.arange(1, 9).reshape(2, 1, 4), [[1, 2, 3, 4], [5, 6, 7, 8]]),
        ([[1], [2]], [[9, 9, 9, 1], [9, 9, 9, 2]]),
        (5, [[9, 9, 9, 5]] * 2),
    ],
)
def test_exposure_is_of_the_new_date_unless_it_spans_all(model, given, expected):
    assert model.update(STEP, exposure=given).reports_.exposure[:, 0].tolist() == expected


@pytest.mark.parametrize("options", [{"as_of": "2018-02-01"}, {"cumulative": True}])
def test_an_array_takes_no_reading_options(model, options):
    with pytest.raises(mtc.InputError, match="always the next step, and takes no as_of"):
        model.update(STEP, **options)


def test_an_array_may_bring_holidays(model, tmp_path):
    model.update(STEP, holidays="2018-01-29").save(tmp_path / "m.mtc")
    assert mtc.reports.unwrap(mtc.load(tmp_path / "m.mtc").reports_).is_holiday.tolist() == [False, False, False, True]
