"""The sum over locations as one more location."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from polars.testing import assert_frame_equal

import mtc_fast as mtc
from tests.helpers.counts import OUTER, poisson

PEOPLE = 1000.0 * np.arange(1, 9)[:, None, None]
SOME = {"location": ["1", "4"]}


@pytest.fixture(scope="module")
def model():
    return mtc.ChainLadder().fit(mtc.Reports.from_array(poisson([0.5, 0.3, 0.2]), exposure=PEOPLE))


@pytest.mark.parametrize("options", [{}, {"select": SOME, "window": 2}, {"per": 100}, {"tail": 1.1}])
def test_a_nowcasts_last_location_is_the_nowcast_of_the_sum(model, options):
    joined = model.nowcast(OUTER, total="US", **options)
    places = model.nowcast(OUTER, **options)
    whole = model.nowcast(OUTER, ["feature"], **options)
    assert joined.locations == (*places.locations, "US")
    assert_frame_equal(joined.to_frame().filter(location="US").drop("location"), whole.to_frame())
    assert_array_equal(joined.estimate, np.concatenate([places.estimate, whole.estimate]))
    assert_array_equal(joined.quantiles[0.975][-1:], whole.quantiles[0.975])


@pytest.mark.parametrize(("query", "options"), [("outstanding", {}), ("trend", {}), ("forecast", {"steps": 2})])
def test_a_tables_last_rows_are_those_of_the_sum(model, query, options):
    def table(**more):
        return getattr(model, query)(quantiles=OUTER, select=SOME, **options, **more)

    whole = table(by=["feature"]).select(pl.lit("US").alias("location"), pl.all())
    assert_frame_equal(table(total="US"), pl.concat([table(), whole]))


def test_in_each_draw_the_total_is_the_sum_and_its_rate_is_by_the_summed_exposure(model):
    counts = model.sample(5, total="US")
    assert_array_equal(counts[:, :-1], model.sample(5))
    assert_allclose(counts[:, -1], counts[:, :-1].sum(axis=1))
    people = np.append(PEOPLE, PEOPLE.sum())[:, None, None]
    assert_allclose(model.sample(5, total="US", per=100), 100 * counts / people)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"total": "3"}, "a location already"),
        ({"total": True}, "is the label"),
        ({"total": "US", "by": []}, "keeps none"),
    ],
)
def test_refusals(model, options, message):
    with pytest.raises(mtc.InputError, match=message):
        model.nowcast(**options)
