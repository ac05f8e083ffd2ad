"""The coverage of strata that are summed over. Their sum cannot show that one of them lacks a release or joins late."""

from collections.abc import Mapping

import numpy as np

from mtc_fast._types import Bools, Floats, Ints
from mtc_fast.development.ratios import NO_CHANCE_COUNT, recent_dates
from mtc_fast.errors import listing
from mtc_fast.io.assembly.block import Plan
from mtc_fast.io.notes import add_warning
from mtc_fast.reports.options import option
from mtc_fast.timeline import as_dates

# A stratum matters in a release if it has at least this share of it.
_SIZEABLE = 0.05
# It is regular if it has mattered in this many releases in a row.
_REGULAR_RELEASES = 3
# A first release with this many dates reaches back to older ones.
_SEVERAL_DATES = 3


def _was_regular(matters: Bools, before: bool) -> Bools:
    """Tell of each release whether a stratum has mattered in those just before it."""
    padded = np.append(np.full(_REGULAR_RELEASES, before), matters)
    return np.all(np.lib.stride_tricks.sliding_window_view(padded[:-1], _REGULAR_RELEASES), axis=1)


def _warn(what: str, found: Mapping[str, int], plan: Plan) -> None:
    if found:
        dates = as_dates(plan.timeline.days(np.array(list(found.values()))))
        where = [f"{label} in the {plan.timeline.step} of {date}" for label, date in zip(found, dates, strict=True)]
        add_warning(
            f"{what} {listing(where)}. The sum over that column takes this for a true change, so the estimates may be "
            f"far off. If it is one, confirm it with {option('absent', 'zero')}. Otherwise keep that column apart with "
            "--feature or --location, and sum the result with --by."
        )


def check_strata(
    by_stratum: Mapping[tuple[str, str], Floats],
    of_all: Floats,
    plan: Plan,
    before: Mapping[str, bool],
    absent: str | None,
) -> dict[str, bool]:
    """Warn of a sizeable stratum that lacks a recent release, or begins late and reaches back to older dates.

    ``by_stratum`` are the absolute counts by date pair, and ``of_all`` those of the table. ``before`` tells of
    the strata of earlier deliveries whether they were regular. Returns the same for the next delivery.
    """
    grid = plan.grid
    sizes = {f"{name} {value!r}": each for (name, value), each in by_stratum.items()}
    is_shown = (of_all > 0) & (grid.steps < plan.n_dates)
    releases, of_pairs = np.unique(grid.steps[is_shown], return_inverse=True)
    if not (releases.size and sizes):
        return dict(before)
    least = np.maximum(_SIZEABLE * np.bincount(of_pairs, of_all[is_shown]), NO_CHANCE_COUNT)
    first_new = plan.history.released.size if plan.history else releases[0] + 1
    is_judged = releases >= max(first_new, plan.n_dates - recent_dates(plan.max_delay + 1))
    lacking, late, regular = {}, {}, {}
    for label in sorted({*before, *sizes}):
        own = sizes.get(label, 0 * of_all)[is_shown]
        cells = np.unique(np.stack([of_pairs, grid.dates[is_shown]])[:, own > 0], axis=1)
        n_dates: Ints = np.bincount(cells[0], minlength=releases.size)
        matters = np.bincount(of_pairs, own) >= least
        was_regular = _was_regular(matters, before.get(label, False))
        is_lacking = is_judged & was_regular & (n_dates == 0)
        if is_lacking.any() and plan.timeline.season == 1:  # in daily data it may rest at weekends
            lacking[label] = int(releases[is_lacking][0])
        first = int((n_dates > 0).argmax())
        is_new = label not in before and (first > 0 or bool(before))
        if is_new and is_judged[first] and matters[first] and n_dates[first] >= _SEVERAL_DATES:
            late[label] = int(releases[first])
        regular[label] = bool(matters[-_REGULAR_RELEASES:].all())
    if absent != "zero":
        _warn("The table has no count of", lacking, plan)
        _warn("Older dates get their first counts of", late, plan)
    return regular
