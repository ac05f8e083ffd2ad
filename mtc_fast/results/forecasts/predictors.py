"""A forecast's predictors: a series' last steps, its mean level, and what the same dates did in earlier years."""

from typing import NamedTuple

import numpy as np

from mtc_fast._types import Floats, Ints
from mtc_fast.results.forecasts.roots import known_mean

# The recent level is the mean over this many steps.
_RECENT = 8
# A series' own moves bound its next one once it has shown this many steps of them.
_TELLING_MOVES = 12
#: The number of earlier years that the seasonal predictors use.
YEARS = 10
# The prior is a damped trend: the share of the common last step that continues, and the damping of each further step.
_TREND = 0.35
_DAMPING = 0.6
# This share of a series' own last step is taken back, since it is partly noise.
_REBOUND = 0.2
# This share of the change that earlier years had is expected again.
_SEASON = 0.5


class Courses(NamedTuple):
    """Some series over time, on the root scale.

    In daily data a step is a week, and each root is that of the last week's mean.
    """

    roots: Floats
    season: int  # the dates in a step
    year: float  # the steps in a year

    def at(self, dates: Ints) -> Floats:
        """Return the roots on the given dates, with NaN for a date outside the history."""
        values = self.roots[dates.clip(0, len(self.roots) - 1)]
        values[(dates < 0) | (dates >= len(self.roots))] = np.nan
        return values

    def recent(self, origins: Ints) -> Floats:
        """Return the recent predictors (predictor, origin, group).

        They are three recent changes, and the distances to the recent and to the overall mean level.
        """
        back = self.at(origins - self.season * np.arange(_RECENT)[:, None])
        steps = [back[0] - back[1], back[1] - back[2], (back[2] - back[4]) / 2]
        return np.nan_to_num([*steps, known_mean(back, axis=0) - back[0], 1 - back[0]])

    def seasonal(self, origins: Ints, lead: int) -> Floats:
        """Return the seasonal predictors (predictor, origin, group).

        They are the mean change over the same dates of earlier years, and the distance to those years' mean level.
        """
        lags = self.season * np.round(self.year * np.arange(1, YEARS + 1)).astype(np.int64)
        lags = lags[(lead <= lags) & (lags < len(self.roots)) & (self.year > 1)]
        dates = origins - lags[:, None]
        then = self.at(dates)
        change = known_mean(self.at(dates + lead) - then, axis=0)
        return np.nan_to_num([change, known_mean(then, axis=0) - self.at(origins)])

    def largest_move(self, lead: int) -> Floats:
        """Return the most that each root has changed over ``lead`` dates or a step, or infinity if little is known."""
        span = max(lead, self.season)
        moves = np.subtract(self.roots[span:], self.roots[:-span], out=np.empty_like(self.roots[span:], np.float32))
        np.abs(moves, out=moves)
        is_telling = len(moves) - np.isnan(moves).sum(axis=0, dtype=np.int32) >= _TELLING_MOVES * self.season
        return np.where(is_telling, np.fmax.reduce(moves, axis=0, initial=0), np.inf)

    def roughness(self, origins: Ints) -> Floats:
        """Return the mean absolute second difference (origin, group) of the recent roots."""
        back = self.at(origins - self.season * np.arange(_RECENT + 2)[:, None])
        return known_mean(np.abs(np.diff(back, 2, axis=0)), axis=0)


def prior_coefficients(n_steps: float) -> Floats:
    """Return the prior coefficients (common or own, predictor) for a forecast ``n_steps`` ahead.

    The `Courses.recent` predictors come first, and then the `Courses.seasonal` ones.
    """
    trend = _TREND * (1 - _DAMPING**n_steps) / (1 - _DAMPING)
    common = [trend, trend * _TREND, 0, 0, 0, _SEASON, 0]
    own = [-_REBOUND, -_REBOUND / 2, 0, 0, 0, _SEASON / 2, 0]
    return np.array([common, own])
