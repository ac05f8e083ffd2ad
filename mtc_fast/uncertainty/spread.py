"""Quantiles and joint draws of final totals, both from one model of the errors."""

from collections.abc import Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from mtc_fast._types import Bools, Floats
from mtc_fast.blocks.blocks import Blocks
from mtc_fast.counts.counts import Shaped
from mtc_fast.errors import ShortHistoryError, warn
from mtc_fast.uncertainty import mack, replayed
from mtc_fast.uncertainty.mack import Mack
from mtc_fast.uncertainty.outlook import Outlook
from mtc_fast.uncertainty.replayed import Replayed

# With fewer past origins than the first, Mack's errors are used. With fewer than the second, quantiles are rough.
_FEWEST_ORIGINS, _ENOUGH_ORIGINS = 6, 10
# Mack's errors need two dates at the second delay.
_FEWEST_DATES = 3
# Draws interpolate between the quantiles at these normal scores.
_SCORES = np.linspace(-3.6, 3.6, 37)
DRAW_LEVELS = tuple(map(NormalDist().cdf, _SCORES))
# In a wild week all series err widely at once. So a draw's scores share one scale, with so many degrees of freedom.
_FREEDOM = 4
# Draws are made so many cells at a time.
_DRAW_CELLS = 1 << 20


def can_replay(counts: Shaped) -> bool:
    return counts.n_dates - counts.n_delays >= _FEWEST_ORIGINS


class Spread(NamedTuple):
    errors: Replayed | Mack
    scores: Floats  # the normal score of each level
    whole: bool  # whether counts are whole numbers
    falls: bool  # whether totals are ever revised down

    @classmethod
    def fitted(cls, outlooks: Blocks[Outlook], shape: Shaped, window: int, levels: Sequence[float]) -> "Spread":
        """``shape`` is that of the groups."""
        scores = np.array([NormalDist().inv_cdf(level) for level in levels])
        history = replayed.sampled_history(outlooks, shape.n_series, window)
        whole = not (history.totals % 1).any() and not (history.releases % 1).any()
        falls = bool((history.releases < 0).any())
        if shape.n_dates < _FEWEST_DATES:
            raise ShortHistoryError(
                f"There is too little history for quantiles or draws: that takes {_FEWEST_DATES} dates or more. "
                "Leave them out, or supply more history."
            )
        if not can_replay(shape):
            return cls(Mack(window, scores), scores, whole, any(outlooks.map(_has_fallen)))
        errors = Replayed.fitted(history, window, shape.n_dates - shape.max_delay, np.array(levels))
        if np.count_nonzero(errors.weights.trust[:, 0]) < _ENOUGH_ORIGINS:
            wanted = f"{shape.n_delays + _ENOUGH_ORIGINS} dates or more, and there are {shape.n_dates}"
            warn(f"There is little history to calibrate quantiles, so they are rough. They want about {wanted}.")
        return cls(errors, scores, whole, falls)

    def tied_to(self, total: Blocks[Outlook], outlooks: Blocks[Outlook]) -> "Spread":
        """Mack's errors with the correlation between groups that gives their sum the error of the ``total``."""
        assert isinstance(self.errors, Mack)
        wanted, each = (np.concatenate(blocks.map(mack.outstanding_errors)) for blocks in (total, outlooks))
        apart, together = (each**2).sum(), each.sum() ** 2
        shared = np.clip((wanted[0] ** 2 - apart) / (together - apart), 0, 1) if together > apart else 0.0
        return self._replace(errors=self.errors._replace(shared=float(shared)))

    def _allowed(self, values: Floats, reported: Floats, uncertain: Bools | bool = True) -> Floats:
        """In place. A total does not fall unless totals have, and whole counts stay whole."""
        np.maximum(
            values, np.where(reported < 0, -np.inf, 0.0) if self.falls else reported, out=values, where=uncertain
        )
        if self.whole:
            np.rint(values, out=values, where=uncertain & (reported == reported.round()))
        return values

    def _widened(self, offsets: Floats, variances: Floats | None) -> Floats:
        """Unknown cells add a normal error. It adds in squares to a quantile that lies on its own side."""
        if variances is None:
            return offsets
        own = self.scores[:, None, None] * np.sqrt(variances)
        outward = np.where(offsets * own > 0, offsets, 0.0)
        return offsets - outward + np.copysign(np.hypot(outward, own), own)

    def quantiles(self, outlook: Outlook, reported: Floats, estimate: Floats, window: int) -> Floats:
        """(level, date, group), for the last dates' totals. ``window`` may span more than the incomplete dates."""
        n_dates = len(reported)
        variances = outlook.unknown_variances(n_dates, window)
        recent = self.errors.margins(outlook, joint=False).offsets[:, :n_dates][:, ::-1]
        offsets = np.zeros((self.scores.size, *reported.shape))
        uncertain = np.zeros(reported.shape, bool)
        offsets[:, -recent.shape[1] :], uncertain[-recent.shape[1] :] = recent, True
        del recent
        uncertain |= variances is not None and variances > 0
        offsets = self._widened(offsets, variances)
        return self._allowed(np.add(offsets, estimate, out=offsets), reported, uncertain)

    def draws(self, outlook: Outlook, span: slice, n_draws: int, seed: int) -> Floats:
        """(draw, group, date), for the incomplete dates. It must have been fitted for the DRAW_LEVELS."""
        n_dates, window = outlook.counts.max_delay, self.errors.window
        reported, estimate = outlook.totals(n_dates, window)
        offsets, loadings, shared = self.errors.margins(outlook, True)
        assert loadings is not None
        common = np.random.default_rng([seed, 0])
        rng = np.random.default_rng([seed, 1, span.start])
        factors = np.sqrt(shared) * common.standard_normal((n_draws, len(loadings)))
        calm = np.sqrt(common.chisquare(_FREEDOM, n_draws) / _FREEDOM)
        own_share = np.sqrt((1 - (loadings**2).sum(axis=0)).clip(min=0))
        variances = outlook.unknown_variances(n_dates, window)
        out = np.empty((n_draws, *reported.shape[::-1]))
        height = max(1, _DRAW_CELLS // reported.size)
        for first in range(0, n_draws, height):
            scores = np.tensordot(some := factors[first : first + height], loadings, 1)
            if shared < 1:
                scores += np.sqrt(1 - shared) * np.einsum(
                    "nfg,fhg->nhg", rng.standard_normal((*some.shape, reported.shape[1])), loadings
                )
            scores += own_share * rng.standard_normal(scores.shape)
            values = estimate + _at_scores(offsets, scores / calm[first : first + height, None, None])[:, ::-1]
            if variances is not None:
                values += np.sqrt(variances) * rng.standard_normal(values.shape)
            out[first : first + height] = self._allowed(values, reported).transpose(0, 2, 1)
        return out


def _has_fallen(outlook: Outlook) -> bool:
    return any((cells[:, 1:] < 0).any() for _, cells, _ in outlook.counts.slabs())


def _at_scores(offsets: Floats, scores: Floats) -> Floats:
    """Interpolate in ``offsets`` (level, horizon, group), at scores that follow Student's t."""
    from scipy.special import stdtrit  # slow to import

    positions = np.interp(scores, stdtrit(_FREEDOM, DRAW_LEVELS), np.arange(_SCORES.size))
    below = np.minimum(positions.astype(np.intp), _SCORES.size - 2)
    low, high = (np.take_along_axis(offsets, below + n, axis=0) for n in (0, 1))
    return low + (positions - below) * (high - low)
