"""The nowcast from which a forecast sets out, and into which its windows reach back."""

from collections.abc import Iterable, Iterator
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from mtc_fast._types import TINY, Floats
from mtc_fast.development.ratios import recent_dates
from mtc_fast.results.expected import Expected, checked_quantiles
from mtc_fast.results.forecasts.outlook import Lead
from mtc_fast.screening.jumps import excess_of
from mtc_fast.screening.signs import latest_signs, signs_of, times_signs
from mtc_fast.uncertainty.aggregation import Aggregation
from mtc_fast.uncertainty.quantiles import normal_scores

# The nowcast's standard error is derived from the quantiles at these levels.
_ERROR_LEVELS = (0.1, 0.9)
# The assumed correlation between the nowcast errors of any two dates.
_CORRELATION = 0.5
# A jump is measured against at least this many complete dates, so that a busy weekday or month is not one.
_REFERENCE_DATES = 13
# A reporter has ended if it is silent for over twice max_delay, and for at least this many dates.
_FEWEST_SILENT = 4


def _by_group(values: Floats) -> Floats:
    """Reshape (..., location, feature, date) to (..., date, group)."""
    return values.reshape(*values.shape[:-3], -1, values.shape[-1]).swapaxes(-1, -2)


class Present(NamedTuple):
    """The sign-normalised nowcast from which a forecast starts. Arrays are (date, group)."""

    reported: Floats
    finals: Floats
    errors: Floats  # the standard errors of the incomplete dates
    signs: Floats  # the present sign of each group

    @classmethod
    def of(cls, expected: Expected, aggregation: Aggregation, with_errors: bool) -> "Present":
        counts = expected.counts
        aggregation = aggregation._replace(window=1, per=None)
        reported, finals = _by_group(expected.at(aggregation).stacked(counts.n_dates, 1, ()))
        errors = np.zeros_like(finals[:1])
        if with_errors:
            groups = expected.at(aggregation, _ERROR_LEVELS)
            _, estimate, *ends = _by_group(groups.stacked(counts.max_delay, 1, _ERROR_LEVELS))
            errors = np.sqrt(np.mean((ends - estimate) ** 2, axis=0)) / NormalDist().inv_cdf(_ERROR_LEVELS[1])
        signs = latest_signs(finals, reported != 0, signs_of(finals, 1.0))
        return cls(times_signs(reported, signs), times_signs(finals, signs), errors, signs)

    def error_of_last(self, n_dates: int) -> Floats:
        """Return each group's standard error of its sum over the last dates, whose errors are equicorrelated."""
        errors = self.errors[-n_dates:]
        return np.sqrt(_CORRELATION * errors.sum(axis=0) ** 2 + (1 - _CORRELATION) * (errors**2).sum(axis=0))

    def to_set_out_from(self, max_delay: int) -> Floats:
        """Return the final totals without what is still expected of a jump's excess, or of a reporter that has ended.

        Most jumps are batches that nothing follows, and a forecast would carry such an error to every future date.
        """
        recent = self.finals[::-1][: max(recent_dates(max_delay + 1), max_delay + _REFERENCE_DATES)]
        has_reference = recent[max_delay:].any(axis=0)
        excess = has_reference * excess_of(recent, max_delay)[::-1].clip(min=0)
        finals = self.finals.copy()
        incomplete = finals[-max_delay:]
        incomplete -= excess * (1 - self.reported[-max_delay:] / (incomplete.clip(min=0) + TINY)).clip(0, 1)
        n_silent = max(2 * max_delay + 1, _FEWEST_SILENT)
        has_ended = ~self.reported[-max_delay:].any(axis=0) & ~self.finals[-n_silent:-max_delay].any(axis=0)
        incomplete[:, has_ended & (len(finals) > n_silent)] = 0
        return finals

    def floor(self, n_dates: int) -> Floats:
        """Return the least that the last dates can add up to: what is reported, or their nowcast if that is less."""
        first = len(self.finals) - max(n_dates, 0)
        return np.minimum(self.reported[first:].sum(axis=0), self.finals[first:].sum(axis=0))

    def added_to(self, ahead: Lead, n_dates: int, levels: Floats) -> Lead:
        """Add the nowcast of the last ``n_dates`` to a forecast, for a window that reaches back across the origin.

        The errors add in squares.
        """
        if n_dates <= 0:
            return ahead
        scores = normal_scores(levels)[:, None]
        widths = np.hypot(ahead.quantiles - ahead.estimate, scores * self.error_of_last(n_dates))
        estimate = self.finals[-n_dates:].sum(axis=0) + ahead.estimate
        return Lead(estimate, np.maximum(estimate + np.copysign(widths, scores), self.floor(n_dates)))


def window_today(expected: Expected, aggregation: Aggregation, levels: Floats, signs: Floats) -> Lead:
    """Return the sign-normalised nowcast of the latest window. With a negative group, ``levels`` must be symmetric."""
    known_levels = checked_quantiles(levels)
    groups = expected.at(aggregation._replace(per=None), known_levels)
    _, estimate, *quantiles = _by_group(groups.stacked(1, aggregation.window, known_levels))[:, 0]
    nearest = (np.abs(np.array(known_levels)[:, None] - each).argmin(axis=0) for each in (levels, 1 - levels))
    own, mirrored = (np.array(quantiles)[positions] for positions in nearest)
    return Lead(estimate * signs, np.where(signs > 0, own, -mirrored))


def never_narrower(leads: Iterable[Lead], today: Lead, present: Present, window: int, levels: Floats) -> Iterator[Lead]:
    """Keep each quantile of a window at least as far from its estimate as it was one step earlier.

    Once the window has left today's behind, a falling forecast may narrow in proportion. What the floor takes from a
    lower quantile's distance is lost.
    """
    sides = np.sign(levels - 1 / 2)[:, None]
    before = today
    for lead, (estimate, quantiles) in enumerate(leads, 1):
        least = sides * (before.quantiles - before.estimate)
        if lead > window:
            least *= np.minimum(estimate / (before.estimate + TINY), 1)
        widened = np.where(sides * (quantiles - estimate) < least, estimate + sides * least, quantiles)
        before = Lead(estimate, np.maximum(widened, present.floor(window - lead)))
        yield before
