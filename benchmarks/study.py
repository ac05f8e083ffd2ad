"""What each part of the default is worth: the scores with that part switched off."""

from concurrent.futures import Executor
from contextlib import ExitStack
from functools import cache, partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

import mtc_fast as mtc
from mtc_fast.backtest import LEVELS, scores
from mtc_fast.counts import ladder
from mtc_fast.models.auto import candidates, ensemble, releases, repair, tensor
from mtc_fast.timeline import Timeline
from mtc_fast.uncertainty import calibration, quantiles

from . import hard
from .measure import markdown
from .real import SETS, DataSet, updated

_HUGE = 1e12
_on_simplex = ensemble._on_simplex


def _without(candidate: int) -> tuple[Any, str, Any]:
    def weights(errors: np.ndarray, n_errors: np.ndarray, start: np.ndarray) -> np.ndarray:
        errors = errors.copy()
        errors[..., candidate, candidate] += 1e6
        return _on_simplex(errors, n_errors, start)

    return ensemble, "_on_simplex", weights


#: What to replace in order to take one part out.
SWITCHES = {
    "nothing": [],
    "missed releases": [(releases, "_USUAL_CELLS", _HUGE), (releases, "_STEADY_RANGE", 0)],
    "the cap on gross corrections": [(repair, "_GROSS", _HUGE)],
    "the tie between dates": [(tensor, "_SMOOTHNESS", 0.01)],
    "weekdays": [(Timeline, "season", 1)],
    "steady growth": [(tensor, "_steady_growth", lambda *_: 1.0)],
    "weights for small series": [(tensor, "_LEAST_SIZE", 1e3)],
    **{f"the candidate {name}": [_without(n)] for n, name in enumerate(candidates.NAMES)},
    "the cap on the largest candidate": [(candidates, "_CAP", _HUGE)],
    "surges": [(ladder, "JUMP", _HUGE)],
    "learning the weights": [(ensemble, "_PRIOR_ERRORS", _HUGE)],
    "borrowing between horizons": [
        (ensemble, "_SHARPNESS", _HUGE),
        (ensemble, "_between_horizons", ensemble._between_horizons.__wrapped__),
    ],
    "the errors of totals": [(ensemble, "_TOTAL_WEIGHT", 0)],
    "the handicap of no correction": [(ensemble, "_HANDICAP", 0)],
    "the handicap of poor candidates": [(ensemble, "_OUTCLASSED", 0)],
    "intervals by size": [(calibration, "_MOST_BINS", 1)],
    "intervals by series": [(calibration, "_GROUP_PRIOR", _HUGE)],
    "mirrored errors": [(quantiles, "_LASTING_POWER", 0)],
}
_read, _thinned = cache(DataSet.read), cache(hard.thinned)


def _scores(folder: Path, name: str) -> np.ndarray:
    """(RMSE or WIS or share of sparse counts, set)."""
    found = np.full((3, len(SETS)), np.nan)
    with ExitStack() as stack:
        for replacement in SWITCHES[name]:
            stack.enter_context(patch.object(*replacement))
        for n, each in enumerate(SETS):
            reports, recent, rows = _read(each, folder), np.s_[..., -each.max_delay :], []
            for origin, model in updated(mtc.AutoMTC(n_jobs=1), reports, each.origins):
                result, truth = model.nowcast(LEVELS), reports.reported[..., :origin][recent]
                scored = scores(
                    truth, result.estimate[recent], np.array([q[recent] for q in result.quantiles.values()])
                )
                rows.append([scored["rmse"], scored["wis"]])
            found[:2, n] = np.mean(rows, axis=0)
        for n, (each, chance) in enumerate(hard.THINNED):
            found[2, n] = hard.share_and_rmse(mtc.AutoMTC(n_jobs=1), _thinned(folder, each, chance), each.origins)[0]
    return found


def parts(folder: Path, pool: Executor) -> str:
    found, rows = np.array(list(pool.map(partial(_scores, folder), SWITCHES))), []
    for name, own in zip(SWITCHES, found, strict=True):
        ratios = own[:2] / found[0, :2]
        rmse, wis, share = np.exp(np.nanmean(np.log([*ratios, own[2]]), axis=1))
        worst = f"{ratios.max():.2f} on `{SETS[ratios.max(axis=0).argmax()].name}`" if name != "nothing" else ""
        rows.append([name, f"{rmse:.3f}", f"{wis:.3f}", worst, f"{share:.0%}"])
    return markdown(["switched off", "RMSE", "WIS", "the worst of either", "share of sparse counts"], rows)
