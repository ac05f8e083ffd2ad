"""Quantiles and joint draws of final totals, both from one model of the errors."""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from mtc_fast._types import Bools, Floats, Ints
from mtc_fast.blocks.blocks import Blocks
from mtc_fast.counts.counts import Shaped
from mtc_fast.errors import ShortHistoryError, warn
from mtc_fast.kernels.quantiles import final_quantiles
from mtc_fast.uncertainty import mack
from mtc_fast.uncertainty.aggregate import Aggregate
from mtc_fast.uncertainty.aggregation import date_windows
from mtc_fast.uncertainty.clusters import Calibrations
from mtc_fast.uncertainty.mack import Mack
from mtc_fast.uncertainty.past import History
from mtc_fast.uncertainty.quantiles import FREEDOM, normal_scores, student_scores

# With fewer past origins than this, quantiles are rough.
_ENOUGH_ORIGINS = 10
# A total may fall by this many times the most that any of its group's has fallen before.
_FALL_MARGIN = 2.0
#: Mack's errors need two dates at the second delay.
FEWEST_DATES = 3
# Draws interpolate between the quantiles at these normal scores.
_SCORES = np.linspace(-3.6, 3.6, 37)
DRAW_LEVELS = tuple(map(NormalDist().cdf, _SCORES))
# Draws are made this many cells at a time.
_DRAW_CELLS = 1 << 20


class Finals(NamedTuple):
    """The reported and estimated totals (date, group) of the last dates, and the limits on their quantiles."""

    reported: Floats
    estimate: Floats
    most_fallen: Floats  # by group: the most by which any of its totals was ever revised down
    is_whole: Bools  # by group: whether its counts are whole numbers

    @classmethod
    def of(cls, aggregate: Aggregate, n_dates: int, window: int) -> "Finals":
        reported, estimate = aggregate.totals(n_dates, window)
        return cls(reported, estimate, date_windows(aggregate.counts.falls, window).max(axis=0), aggregate.whole_groups)

    @property
    def floor(self) -> Floats:
        """The least that each total can be.

        It falls below its reported count or estimate by at most `_FALL_MARGIN` times its group's largest past fall,
        and not from above zero to below.
        """
        least = np.minimum(self.reported, self.estimate)
        floor = least - _FALL_MARGIN * self.most_fallen
        return np.where(least < 0, floor, np.maximum(floor, 0))

    def allowed(self, draws: Floats) -> Floats:
        """Clip and round draws, in place, to the values that a total can take."""
        np.maximum(draws, self.floor, out=draws)
        if self.is_whole.any():  # a mask makes rounding many times slower
            np.rint(draws, out=draws, where=True if self.is_whole.all() else self.is_whole)
        return draws


class Spread(NamedTuple):
    """A fitted error model with its quantile levels, from which quantiles and draws are made."""

    errors: Calibrations | Mack
    levels: Floats

    @classmethod
    def fitted(cls, history: History | None, shape: Shaped, window: int, levels: Floats, are_sums: bool) -> "Spread":
        """Fit the error model: a calibration on ``history``, or Mack's errors if there is none.

        ``shape`` is that of the groups. ``are_sums`` tells whether they sum several series.
        """
        if shape.n_dates < FEWEST_DATES:
            raise ShortHistoryError(
                f"There is too little history for quantiles or draws: that takes {FEWEST_DATES} dates or more. "
                "Leave them out, or supply more history."
            )
        if history is None:
            return cls(Mack(window, levels), levels)
        if shape.n_dates < shape.n_delays + _ENOUGH_ORIGINS:
            wanted = f"{shape.n_delays + _ENOUGH_ORIGINS} dates or more, and there are {shape.n_dates}"
            warn(f"There is little history to calibrate quantiles, so they are rough. They want about {wanted}.")
        return cls(Calibrations.fitted(history, shape.n_features, window, levels, are_sums), levels)

    def of_feature(self, feature: int) -> "Spread":
        """Return the error model of one feature, for groups that have no other."""
        return self if isinstance(self.errors, Mack) else self._replace(errors=self.errors.of_feature(feature))

    def tied_to(self, total: Blocks[Aggregate], aggregates: Blocks[Aggregate]) -> "Spread":
        """Correlate the groups' Mack errors so that their sum has the standard error of the ``total``."""
        assert isinstance(self.errors, Mack)
        wanted, each = (np.concatenate(blocks.map(mack.outstanding_errors)) for blocks in (total, aggregates))
        apart = (each**2).sum()
        together = each.sum() ** 2
        shared = np.clip((wanted[0] ** 2 - apart) / (together - apart), 0, 1) if together > apart else 0.0
        return self._replace(errors=self.errors._replace(shared=float(shared)))

    def stacked(self, aggregate: Aggregate, n_dates: int, window: int) -> Floats:
        """Stack the last dates' reported totals, estimates and quantiles as (2 + quantile level, group, date).

        ``window`` may span more than the incomplete dates.
        """
        totals = Finals.of(aggregate, n_dates, window)
        variances = aggregate.own_variances(n_dates, window)
        offsets = self.errors.cell_errors(aggregate, joint=False).offsets
        out = np.empty((2 + self.levels.size, *variances.shape[::-1]))
        out[0] = totals.reported.T
        out[1] = totals.estimate.T
        final_quantiles(
            self.levels,
            normal_scores(self.levels),
            np.ascontiguousarray(offsets, np.float64),
            np.ascontiguousarray(variances),
            np.ascontiguousarray(totals.estimate),
            np.ascontiguousarray(totals.floor),
            totals.is_whole,
            out[2:],
        )
        return out

    def draws(self, aggregate: Aggregate, first_location: int, n_draws: int, seed: int, horizons: Ints) -> Floats:
        """Draw final totals (draw, group, horizon) jointly, from a Student's t copula over the fitted quantiles.

        A horizon may be that of a complete date. The model must have been fitted for the `DRAW_LEVELS`.
        """
        n_dates = int(horizons.max()) + 1
        window = self.errors.window
        totals = Finals.of(aggregate, n_dates, window)
        totals = totals._replace(reported=totals.reported[::-1][horizons], estimate=totals.estimate[::-1][horizons])
        deviations = np.sqrt(aggregate.own_variances(n_dates, window)[::-1][horizons])
        is_open = horizons < aggregate.counts.max_delay
        offsets, loadings, shared = self.errors.cell_errors(aggregate, True)
        assert loadings is not None
        offsets = offsets[:, horizons[is_open]]
        loadings = loadings[:, horizons[is_open]]

        common = np.random.default_rng([seed, 0])
        rng = np.random.default_rng([seed, 1, first_location])
        factors = np.sqrt(shared) * common.standard_normal((n_draws, len(loadings)))
        calm = np.sqrt(common.chisquare(FREEDOM, n_draws) / FREEDOM)  # one scale a draw: large errors coincide
        own_share = np.sqrt((1 - (loadings**2).sum(axis=0)).clip(min=0))
        out = np.empty((n_draws, *deviations.shape[::-1]))
        height = max(1, _DRAW_CELLS // deviations.size)
        for first in range(0, n_draws, height):
            some = factors[first : first + height]
            scores = np.tensordot(some, loadings, 1)
            if shared < 1:
                apart = rng.standard_normal((*some.shape, deviations.shape[1]))
                scores += np.sqrt(1 - shared) * np.einsum("nfg,fhg->nhg", apart, loadings)
            scores += own_share * rng.standard_normal(scores.shape)
            values = np.tile(totals.estimate, (len(some), 1, 1))
            values[:, is_open] += _at_scores(offsets, scores / calm[first : first + height, None, None])
            if deviations.any():
                values += deviations * rng.standard_normal(values.shape)
            out[first : first + height] = totals.allowed(values).transpose(0, 2, 1)
        return out


def _at_scores(offsets: Floats, scores: Floats) -> Floats:
    """Interpolate in ``offsets`` (quantile level, horizon, group), at scores that follow Student's t."""
    positions = np.interp(scores, student_scores(np.array(DRAW_LEVELS)), np.arange(_SCORES.size))
    below = np.minimum(positions.astype(np.intp), _SCORES.size - 2)
    low, high = (np.take_along_axis(offsets, below + n, axis=0) for n in (0, 1))
    return low + (positions - below) * (high - low)
