"""What each part of the default is worth: the scores with that part switched off."""

from concurrent.futures import Executor
from contextlib import ExitStack
from functools import cache, partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

import mtc_fast as mtc
from mtc_fast.backtest import scores
from mtc_fast.methods.auto import candidates, origins, repair, replay, shared, summary, tensor, weights
from mtc_fast.screening import backlogs, missed, outliers
from mtc_fast.timeline import Timeline
from mtc_fast.uncertainty import calibration, quantiles

from . import hard
from .measure import markdown
from .origins import Replay
from .real import SETS, DataSet

_HUGE = 1e12
_on_simplex = weights.on_simplex
_places = candidates._places


def _without(candidate: int) -> tuple[Any, str, Any]:
    def found(errors: np.ndarray, n_errors: np.ndarray, start: np.ndarray) -> np.ndarray:
        errors = errors.copy()
        errors[..., candidate, candidate] += 1e6
        return _on_simplex(errors, n_errors, start)

    return weights, "on_simplex", found


def _with_no_model(summary: Any, factor: np.ndarray, chosen: Any) -> Any:
    return _places(summary, 0 * factor, chosen)


_MTC = candidates.NAMES.index("MTC")
_OTHERS = np.where(np.arange(weights.PRIOR.size) == _MTC, 0, weights.PRIOR) / (1 - weights.PRIOR[_MTC])
_NO_TENSOR = [_without(_MTC), (candidates, "_places", _with_no_model)]
_NO_TENSOR += [(weights, "PRIOR", _OTHERS), (replay, "PRIOR", _OTHERS)]
#: What to replace in order to take one part out.
SWITCHES = {
    "nothing": [],
    "missed releases": [(missed, "_LEAST_RESOLUTIONS", _HUGE)],
    "the cap on gross changes": [(repair, "_capped", lambda counts, _: (counts, 0))],
    "backlogs": [(backlogs, "_BACKLOG", _HUGE)],
    "slow spells": [(backlogs, "_BATCH", _HUGE)],
    "outliers": [(outliers, "_LEAST_CHANGES", _HUGE)],
    "the tie between dates": [(tensor, "_SMOOTHNESS", 0.01)],
    "steady growth": [(tensor, "steady_growth", lambda *_: 1.0)],
    "the earlier origins": [(origins, "_EARLIER_ORIGINS", 0)],
    "weekdays": [(Timeline, "season", 1)],
    "weights for small series": [(summary, "_LEAST_RELATIVE", 1e3), (summary, "_LEAST_SIZE", 1e6)],
    **{f"the candidate {name}": [_without(n)] for n, name in enumerate(candidates.NAMES)},
    "the tensor model, also for gaps and missed releases": _NO_TENSOR,
    "doubting a jump where the known share is wild": [(shared, "_WILD_SHARE", _HUGE)],
    "learning the weights": [(weights, "_PRIOR_ERRORS", _HUGE)],
    "borrowing between features": [(weights, "_BORROWING", 0)],
    "the bias of sparse counts": [(weights, "_SPARSE_BIAS", 0)],
    "intervals by size": [(calibration, "_MOST_BINS", 1)],
    "mirrored errors": [(quantiles, "_LASTING_POWER", 0)],
}
_read = cache(DataSet.read)
_thinned = cache(hard.thinned)


def _scores(folder: Path, name: str) -> np.ndarray:
    """(RMSE or WIS or share of sparse counts, set)."""
    found = np.full((3, len(SETS)), np.nan)
    with ExitStack() as stack:
        for replacement in SWITCHES[name]:
            stack.enter_context(patch.object(*replacement))
        for n, each in enumerate(SETS):
            fits = Replay.of(mtc.AutoMTC(n_jobs=1), _read(each, folder), each.origins)
            scored = scores(fits.truth, fits.estimate, fits.quantiles)
            found[:2, n] = scored["rmse"], scored["wis"]
        for n, (each, chance) in enumerate(hard.THINNED):
            found[2, n] = hard.share_and_rmse(mtc.AutoMTC(n_jobs=1), _thinned(folder, each, chance), each.origins)[0]
    return found


def parts(folder: Path, pool: Executor) -> str:
    found = np.array(list(pool.map(partial(_scores, folder), SWITCHES)))
    rows = []
    for name, own in zip(SWITCHES, found, strict=True):
        ratios = own[:2] / found[0, :2]
        rmse, wis, share = np.exp(np.nanmean(np.log([*ratios, own[2]]), axis=1))
        worst = f"{ratios.max():.2f} on `{SETS[ratios.max(axis=0).argmax()].name}`" if name != "nothing" else ""
        rows.append([name, f"{rmse:.3f}", f"{wis:.3f}", worst, f"{share:.0%}"])
    return markdown(["switched off", "RMSE", "WIS", "the worst of either", "share of sparse counts"], rows)
