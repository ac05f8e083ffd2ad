"""Warnings of a first step that the table covers only in part. Coverage is by whole cells, so it counts as whole."""

import numpy as np
import scipy

from mtc_fast._types import Bools, Floats, Ints
from mtc_fast.counts.counts import Counts
from mtc_fast.development.ratios import NO_CHANCE_COUNT, recent_dates
from mtc_fast.io.assembly.extent import Extent
from mtc_fast.io.layouts.pairs import DatePairs
from mtc_fast.io.notes import add_warning
from mtc_fast.kernels.fold import SIZE
from mtc_fast.reports.labelled import Labelled
from mtc_fast.reports.options import option
from mtc_fast.timeline import as_dates, usual_days

# A step is only partly covered if at least this share of it is not.
_PARTLY = 0.2
# A first release is short if chance would make any series' so small with less than this probability.
_BY_CHANCE = 0.01
# The scatter of releases is measured on at least this many later ones.
_FEWEST_COMPARED = 2


def check_first_dates(pairs: DatePairs, extent: Extent, n_delays: int, has_exposure: bool) -> None:
    """Warn if the reference dates begin well into their first step, and that step has a rate or is learned from."""
    timeline = extent.timeline
    if not extent.aggregated or not (has_exposure or extent.n_dates <= recent_dates(n_delays) + n_delays):
        return
    days = np.unique(pairs.reference[pairs.used])
    openings = days[np.diff(timeline.steps(days), prepend=-np.inf) > 0]
    points = openings - timeline.days(timeline.steps(openings))
    if points.size > 1 and points[0] > points[1:].max() + _PARTLY * usual_days(timeline.step):
        next_step = as_dates(timeline.days(timeline.steps(openings[:1]) + 1))[0]
        add_warning(
            f"The dates begin on {as_dates(days[0])}, well into their {timeline.step}, which then seems slow to "
            f"develop and can raise the estimates. {'Its rate may be too low. ' * has_exposure}"
            f"To leave it out, give {option('since', str(next_step))}."
        )


def _log_shares(counts: Counts, opening: int) -> Floats:
    """Compare each release from ``opening`` on with what the next brings to the same dates, as logs (step, series).

    Only the delays that the first of them has are used. A comparison of small counts is NaN.
    """
    dates, delays = counts.columns
    n_delays = min(opening + 1, counts.max_delay)
    n_steps = counts.n_dates - 1 - opening

    def sizes(later: int) -> Floats:
        steps = dates + delays - later - opening
        is_used = (later <= delays) & (delays < n_delays + later) & (steps < n_steps)
        return counts.sums(np.where(is_used, steps, -1), n_steps, SIZE)

    own, following = sizes(0), sizes(1)
    is_telling = (own > 0) & (following >= NO_CHANCE_COUNT)
    return np.log(np.divide(own, following, out=np.full_like(own, np.nan), where=is_telling))


def _is_short(counts: Counts, opening: int, n_tries: int) -> Bools:
    """Mark the series whose release at ``opening`` is smaller than Student's test allows, beside their later ones."""
    shares = _log_shares(counts, opening)
    later = shares[1:]
    deviation = later.std(axis=0, ddof=1) * np.sqrt(1 + 1 / len(later))
    least = -scipy.special.stdtrit(len(later) - 1, _BY_CHANCE / n_tries) * deviation
    return later.mean(axis=0) - shares[0] > np.maximum(least, -np.log(1 - _PARTLY))


def check_first_reports(result: Labelled, openings: Ints) -> None:
    """Warn of series whose first release in an extract is short, if it is recent enough to be learned from.

    ``openings`` (location, feature) holds the step of that release, or 0 where the reports begin with the dates.
    """
    counts = result.counts
    step = result.timeline.step
    first_recent = max(counts.n_dates - recent_dates(counts.n_delays), 1)
    is_judged = (first_recent <= openings) & (openings < counts.n_dates - 1 - _FEWEST_COMPARED) & (step != "day")
    for opening in np.unique(openings[is_judged]).tolist():
        is_short = np.concatenate(counts.map(_is_short, opening, int(is_judged.sum()))) & (openings.ravel() == opening)
        if is_short.any():
            add_warning(
                f"The first reports{result.naming('of', is_short)}, in the {step} of {result.dates[opening]}, are far "
                f"fewer than usual. If they begin within that {step}, the estimates are too high: leave out its "
                "reports."
            )
