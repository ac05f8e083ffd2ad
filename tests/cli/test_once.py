"""One command works out each answer once, and gives what separate calls give."""

from collections import Counter

import numpy as np
from numpy.testing import assert_array_equal

import mtc_fast as mtc
from mtc_fast.cli import main
from mtc_fast.fits.answers import keeping_answers
from mtc_fast.methods.auto import model as auto
from mtc_fast.models.base import fitted_of
from mtc_fast.results import doubts
from mtc_fast.results.forecasts import table as forecasts


def fitted(seed=0):
    return mtc.AutoMTC().fit(mtc.Reports.from_array(np.random.default_rng(seed).poisson(30, (3, 2, 30, 4))))


def test_a_table_and_its_page_share_doubts_choices_and_forecasts(tmp_path, monkeypatch):
    calls = Counter()

    def count(module, name):
        original = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *arguments: calls.update([name]) or original(*arguments))

    count(doubts, "_of_series")
    count(auto, "_choices")
    count(forecasts, "_forecasts")
    monkeypatch.chdir(tmp_path)
    fitted().save("m.mtc")
    words = "nowcast m.mtc --by feature --forecast 2 --quantiles 0.1 0.5 0.9 --out t.csv --html p.html"
    assert main(words.split()) == 0
    assert calls == {"_of_series": 1, "_choices": 1, "_forecasts": 1}


def test_a_kept_answer_serves_only_its_own_question_and_fit():
    model, other = fitted(), fitted(1)
    questions = [
        lambda: model.forecast(2, [0.1, 0.5, 0.9]),
        lambda: model.forecast(2, [0.9]),
        lambda: model.forecast(2),
        lambda: model.forecast(2, [0.2]),
        lambda: model.forecast(3, [0.9]),
        lambda: model.forecast(2, [0.9], select={"location": "0"}),
        lambda: model.forecast(2, [0.9], select={"location": "1"}),
        lambda: other.forecast(2, [0.9]),
    ]
    with keeping_answers(fitted_of(model)):
        together = [question() for question in questions]
    for answer, question in zip(together, questions, strict=True):
        assert_array_equal(answer.rows(), question().rows())
