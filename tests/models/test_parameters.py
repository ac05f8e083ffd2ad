import pytest
from sklearn.base import clone

import mtc_fast as mtc

MODELS = [
    mtc.AutoMTC(random_state=3),
    mtc.MTC(2, max_iter=4, tol=0),
    mtc.ChainLadder(pooled=True),
    mtc.Naive(history=9),
]


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_a_clone_has_the_arguments_and_not_the_fit(claims, model):
    copy = clone(clone(model).fit(claims.reports))
    assert copy.get_params() == model.get_params()
    assert not hasattr(copy, "reports_")


def test_set_params(claims):
    assert mtc.MTC(max_iter=2, tol=0).set_params(rank=3).fit(claims.reports).factors_.location.shape == (9, 3)
    with pytest.raises(mtc.InputError, match="no argument 'rnak'"):
        mtc.MTC().set_params(rnak=3)


class Mine(mtc.ChainLadder):
    pass


def test_a_subclass_is_saved_as_the_class_that_it_extends(claims, tmp_path):
    model = Mine(pooled=True).fit(claims.reports)
    model.save(tmp_path / "model.mtc")
    assert (mtc.load(tmp_path / "model.mtc").nowcast().estimate == model.nowcast().estimate).all()


@pytest.mark.filterwarnings("ignore::mtc_fast.ConvergenceWarning")
@pytest.mark.parametrize(
    ("model", "change"), [(mtc.ChainLadder(), {"window": 5}), (mtc.MTC(2, random_state=None), {"rank": 3})]
)
def test_a_fit_keeps_its_draws_whatever_is_set_later(claims, model, change):
    before = model.fit(claims.reports).sample(5)
    assert (model.set_params(**change).sample(5) == before).all()
