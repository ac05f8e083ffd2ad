"""The check that a given loss ratio is a share, and that the exposure is in the unit of the losses."""

from collections.abc import Sequence

import numpy as np

from mtc_fast._types import Floats
from mtc_fast.counts.blocked import BlockedCounts
from mtc_fast.counts.counts import Counts, by_feature
from mtc_fast.errors import warn
from mtc_fast.reports.exposure import by_series
from mtc_fast.reports.loss_ratios import LEAST_PERCENTAGE

# A given loss ratio that differs from the data's by this factor, either way, is likely in another unit.
_UNLIKELY_RATIO = 10.0
# A large loss ratio is no percentage if the data's own is at least this share of it.
_BORNE_OUT = 1 / 3


def _older_sums(counts: Counts, exposure: Floats, loss_ratios: Floats) -> Floats:
    """Sum each feature's exposure, losses at the given ratios and true ones, over the older, more developed dates.

    The given ratios' mean stands in where a date has none.
    """
    older = slice(counts.n_dates // 2)
    given = by_series(loss_ratios, counts)
    is_given = ~np.isnan(given)
    means = np.sum(given, axis=0, where=is_given) / is_given.sum(axis=0).clip(min=1)
    units = np.nan_to_num(by_series(exposure, counts)[older]) * is_given.any(axis=0)
    expected = units * np.where(is_given, given, means)[older]
    return by_feature(np.sum([units, expected, counts.totals[older] * (units > 0)], axis=1), counts.n_features)


def warn_of_another_unit(counts: BlockedCounts, features: Sequence[str], exposure: Floats, given: Floats) -> None:
    """Warn of each feature whose ``given`` loss ratios are far from that of its older dates."""
    cut = counts.stored.cut
    sums = np.sum(counts.map(_older_sums, cut(exposure), cut(given)), axis=0)
    for feature, (units, expected, losses) in zip(features, sums.T, strict=True):
        is_far_off = losses > 0 and not losses / _UNLIKELY_RATIO < expected < losses * _UNLIKELY_RATIO
        is_percentage = expected > LEAST_PERCENTAGE * units and losses < _BORNE_OUT * expected
        if expected > 0 and (is_far_off or is_percentage):
            whose = f" of {feature}" if counts.n_features > 1 else ""
            warn(
                f"The loss ratio{whose} is {expected / units:g}, but that of the older dates is "
                f"{losses / units:.3g} so far. Give it as a share, such as 0.65, and the exposure in the unit of "
                "the losses."
            )
