"""The wrapper of pyttb's tensors, and the calls that are left to pyttb."""

import copy
from contextlib import suppress

import numpy as np
import pytest
import pyttb
from numpy.testing import assert_allclose

import mtc_fast as mtc
from mtc_fast.backends import pyttb as fast
from tests.backends.helpers import TENSOR, assert_close, numbers_in, without_numbers

DENSE = pyttb.tensor(np.asfortranarray(np.round(5 * TENSOR)))
START = pyttb.ktensor([np.asfortranarray(np.random.default_rng(size).random((size, 2))) for size in TENSOR.shape])


def test_a_wrapped_tensor_stands_for_its_original():
    wrapped = fast.wrap(DENSE)
    assert fast.wrap(wrapped) is wrapped
    assert repr(copy.copy(wrapped)) == "wrap(tensor of shape (6, 5, 4))"
    assert_allclose([wrapped.innerprod(wrapped), wrapped.innerprod(DENSE), wrapped.norm() ** 2], (DENSE.data**2).sum())
    with pytest.raises(mtc.InputError, match="tensor or sptensor, not ndarray"):
        fast.wrap(TENSOR)


@pytest.mark.parametrize(
    ("name", "options"), [("cp_als", {"init": "NVECS"}), ("cp_als", {"init": START}), ("cp_apr", {"init": START})]
)
def test_a_wrapped_tensor_takes_the_fast_path_to_pyttbs_report(name, options, caplog):
    options = options | {"maxiters": 30, "stoptol": 0.01, "printitn": 0}
    with caplog.at_level("DEBUG", "mtc_fast"):
        ours, _, info = getattr(fast, name)(fast.wrap(DENSE), 2, **copy.deepcopy(options))
    theirs, _, their_info = getattr(pyttb, name)(DENSE, 2, **copy.deepcopy(options))
    assert f"{name}: fast path" in caplog.text
    assert_close(ours.full().data, theirs.full().data)
    for key in info.keys() & {"normresidual", "iters", "nViolations", "nTotalIters", "obj"}:
        assert_allclose(info[key], their_info[key])
    np.testing.assert_equal(info["params"], their_info["params"])


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("name", "tensor", "options"),
    [
        ("cp_als", DENSE * 0, {}),
        ("cp_als", pyttb.tensor(np.ones(3)), {}),
        ("cp_als", DENSE, {"init": "best"}),
        ("cp_als", DENSE, {"dimorder": [0, 1]}),
        ("cp_als", DENSE, {"init": START, "rank": 3}),
        ("cp_apr", DENSE, {"algorithm": "pdnr"}),
        ("cp_apr", DENSE, {"printinneritn": 1}),
        ("cp_apr", DENSE, {"maxinneriters": 0}),
        ("cp_apr", DENSE, {"init": -START}),
        ("cp_apr", DENSE, {"init": "best"}),
        ("cp_apr", DENSE * 0, {}),
    ],
)
def test_a_call_that_the_fast_path_does_not_cover_is_left_to_pyttb(name, tensor, options, caplog):
    with caplog.at_level("DEBUG", "mtc_fast"), suppress(Exception):  # what pyttb makes of it is its own affair
        getattr(fast, name)(tensor, **{"rank": 2, "maxiters": 1, "printitn": 0} | options)
    assert f"{name}: left to pyttb" in caplog.text


@pytest.mark.parametrize("options", [{"maxiters": 5}, {"stoptol": 0.05}, {"stoptime": -1}])
def test_cp_apr_prints_pyttbs_lines_and_says_why_it_stopped(options, capsys):
    printed = []
    for module in (fast, pyttb):
        module.cp_apr(DENSE, 2, init=START, printitn=2, **options)
        printed.append(capsys.readouterr().out)
    assert without_numbers(printed[0]) == without_numbers(printed[1])
    assert ("Exiting because" in printed[0]) == ("maxiters" not in options)
    assert_allclose(*(numbers_in(each)[:-1] for each in printed), rtol=1e-6)  # the last one is the time


def test_cp_apr_stops_after_the_sweep_that_passes_its_time():
    assert len(fast.cp_apr(DENSE, 2, stoptime=-1, init=START, printitn=0)[2]["times"]) == 1
