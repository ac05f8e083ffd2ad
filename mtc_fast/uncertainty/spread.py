"""Quantiles and joint draws of final totals, both from one model of the errors."""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from mtc_fast._types import Bools, Floats, Ints
from mtc_fast.blocks.blocks import Blocks
from mtc_fast.counts.counts import Shaped
from mtc_fast.errors import ShortHistoryError, warn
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
#: An interval is wide if less than this chance lies beyond each end.
WIDE = 0.06
# Draws interpolate between the quantiles at these normal scores.
_SCORES = np.linspace(-3.6, 3.6, 37)
DRAW_LEVELS = tuple(map(NormalDist().cdf, _SCORES))
# Draws are made this many cells at a time.
_DRAW_CELLS = 1 << 20
# Quantiles are computed this many cells at a time, so that the cells stay in cache through all the steps.
_STRIP_CELLS = 1 << 17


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

    def _allowed(self, values: Floats, totals: Finals, uncertain: Bools | bool = True) -> Floats:
        """Clip and round quantiles or draws, in place, to the values that a total can take.

        A total falls below its reported count or estimate by at most `_FALL_MARGIN` times its group's largest past
        fall. Whole counts stay whole.
        """
        reported, estimate, most_fallen, is_whole = totals
        floor = np.minimum(reported, estimate) - _FALL_MARGIN * most_fallen
        floor = np.where(np.minimum(reported, estimate) < 0, floor, floor.clip(min=0))
        np.maximum(values, np.where(uncertain, floor, -np.inf), out=values)
        if is_whole.any():
            is_whole = is_whole & uncertain
            np.rint(values, out=values, where=True if is_whole.all() else is_whole)  # a mask makes it many times slower
        return values

    def _widened(self, offsets: Floats, variances: Floats) -> Floats:
        """Widen quantile offsets, in place, by independent normal errors with the given variances.

        A normal quantile adds in squares to an offset of the same sign, and directly to any other.
        """
        cells = np.flatnonzero(variances > 0)
        deviations = np.sqrt(variances.take(cells))
        for score, offset in zip(normal_scores(self.levels), offsets, strict=True):
            own = score * deviations
            chosen = offset.take(cells)
            outward = chosen * (chosen * own > 0)
            offset.put(cells, chosen + (np.copysign(np.sqrt(outward**2 + own**2), own) - outward))
        return offsets

    def _quantiles(self, totals: Finals, recent: Floats, variances: Floats) -> Floats:
        """Return the quantiles (quantile level, date, group) of the final totals.

        ``recent`` holds the offsets of the incomplete dates, and ``variances`` the event variances of all dates.
        """
        offsets = np.zeros((self.levels.size, *variances.shape))
        offsets[:, -recent.shape[1] :] = recent
        uncertain = variances > 0
        uncertain[-recent.shape[1] :] = True
        offsets = self._widened(offsets, variances)
        for quantile_level, offset in zip(self.levels, offsets, strict=True):
            tail = min(quantile_level, 1 - quantile_level)
            if tail < WIDE:
                # A wide interval holds its estimate. A whole-number end may miss it by up to the tail's chance.
                side = np.sign(2 * quantile_level - 1)
                reach = totals.is_whole * (np.ceil(side * totals.estimate - tail) - side * totals.estimate)
                np.copyto(offset, side * reach, where=uncertain & (side * offset < reach))
        return self._allowed(np.add(offsets, totals.estimate, out=offsets), totals, uncertain)

    def stacked(self, aggregate: Aggregate, n_dates: int, window: int) -> Floats:
        """Stack the last dates' reported totals, estimates and quantiles as (2 + quantile level, group, date).

        ``window`` may span more than the incomplete dates.
        """
        totals = Finals.of(aggregate, n_dates, window)
        variances = aggregate.own_variances(n_dates, window)
        recent = self.errors.cell_errors(aggregate, joint=False).offsets[:, :n_dates][:, ::-1]
        n_groups = variances.shape[1]
        out = np.empty((2 + self.levels.size, n_groups, len(variances)))
        width = _STRIP_CELLS // (self.levels.size * len(variances)) + 1
        for first in range(0, n_groups, width):
            strip = np.s_[..., first : first + width]
            some = Finals._make(each[strip] for each in totals)
            out[0, strip[1]] = some.reported.T
            out[1, strip[1]] = some.estimate.T
            out[2:, strip[1]] = self._quantiles(some, recent[strip], variances[strip]).swapaxes(1, 2)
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
            out[first : first + height] = self._allowed(values, totals).transpose(0, 2, 1)
        return out


def _at_scores(offsets: Floats, scores: Floats) -> Floats:
    """Interpolate in ``offsets`` (quantile level, horizon, group), at scores that follow Student's t."""
    positions = np.interp(scores, student_scores(np.array(DRAW_LEVELS)), np.arange(_SCORES.size))
    below = np.minimum(positions.astype(np.intp), _SCORES.size - 2)
    low, high = (np.take_along_axis(offsets, below + n, axis=0) for n in (0, 1))
    return low + (positions - below) * (high - low)
