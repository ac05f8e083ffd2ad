"""Cape Cod: a date's expected losses are its exposure, times the loss ratio of the dates around it."""

import numpy as np

from mtc_fast._types import TINY, Bools, Floats
from mtc_fast.development.patterns import completion
from mtc_fast.development.ratios import blank_ages, development_ratios, with_lent_sums
from mtc_fast.kernels.development import cape_cod_ratios, credible_ratio

# In a series' loss ratio, another date's weight is multiplied by this for each step away.
_DECAY = 0.75
# Credibility: a series' development ratios are shrunk toward its line's, by a prior that is worth this many dates.
# The size of such a date is the geometric mean of the series' own and its line's median.
_RATIO_PRIOR = 3.0
# The prior of its loss ratio is worth this many such dates.
_LOSS_PRIOR = 0.3
# A line's loss ratio on one date is shrunk toward its dates' common one, by a prior worth this share of one series.
_CYCLE_PRIOR = 1.0
# A series whose loss ratio is over this factor from its line's median has exposure in other units, or other risks.
_MOST_UNLIKE = 3.0


def loss_ratios(
    losses: Floats, exposure: Floats, known: Floats, decay: float, n_horizons: int, prior: Floats | float = 0.0
) -> Floats:
    """Give Cape Cod's loss ratios of the newest dates, or NaN where no exposure is used up.

    All arrays are by horizon. Dates of unknown exposure are left out. ``prior`` is an added exposure whose loss ratio
    is 1.
    """
    volumes, ratios = np.empty((2, n_horizons, *losses.shape[1:]))
    losses = np.where(np.isnan(exposure), 0.0, losses)
    cape_cod_ratios(losses, np.nan_to_num(exposure) * known, decay, prior, volumes, ratios)
    return np.where(volumes > 0, ratios, np.nan)


def _on_the_lines_scale(exposure: Floats, losses: Floats, known: Floats) -> Floats:
    """Rescale each series' exposure as far as is needed to bring its loss ratio near its line's median.

    It then neither sets the loss ratio of the others, nor is drawn toward one that cannot be its own.
    """
    paid = np.nansum(losses, axis=0)
    used_up = np.nansum(exposure * known, axis=0)
    has_ratio = (paid > 0) & (used_up > 0)
    logs = np.log(np.divide(paid, used_up, out=np.ones_like(paid), where=has_ratio))
    medians = [np.median(each[has]) if has.any() else 0.0 for each, has in zip(logs.T, has_ratio.T, strict=True)]
    distances = (logs - medians) * has_ratio
    return exposure * np.exp(distances - distances.clip(-np.log(_MOST_UNLIKE), np.log(_MOST_UNLIKE)))


def shrunk_toward_line(
    totals: Floats, sums: Floats, exposure: Floats, is_blank: Bools, stride: int
) -> tuple[Floats, Floats]:
    """Give what is to come by a Cape Cod that is shrunk toward the line's, and the losses that could be expected.

    Those are at the line's highest loss ratio so far, and so depend on no development ratio.

    A line of business is a feature. In its development pattern and its cycle of loss ratios, a series weighs by the
    square root of its size, from its first loss on.

    ``sums`` are `development_sums`. The other arrays are (horizon, location, feature), with
    NaN where the exposure is unknown. ``stride`` is the number of steps from one date to the next.
    """
    before, added, _ = sums
    n_horizons = len(before)
    sizes = np.abs(totals).mean(axis=0) * stride
    weights = np.divide(1, np.sqrt(sizes), out=np.zeros_like(sizes), where=sizes > 0)
    usual_sizes = np.array([np.median(each[each > 0]) if each.any() else 0.0 for each in sizes.T])
    prior_date = np.sqrt(sizes * usual_sizes) + TINY

    def of_line(values: Floats) -> Floats:
        return np.nansum(weights * values, axis=-2, keepdims=True)

    line_sums = with_lent_sums(of_line(sums))
    line_ratios = development_ratios(line_sums)
    is_blank = is_blank | blank_ages(line_sums)
    known = completion(credible_ratio(before, added, _RATIO_PRIOR * prior_date, line_ratios), len(totals))
    known[:n_horizons][is_blank] = 0
    known_of_line = completion(line_ratios, len(totals))
    known_of_line[:n_horizons][is_blank.all(axis=1, keepdims=True)] = 0
    losses = np.where(np.isnan(exposure), np.nan, totals.clip(min=0))
    has_begun = np.logical_or.accumulate(losses[::-1] > 0, axis=0)[::-1]  # earlier zeros may only pad the table
    exposure = _on_the_lines_scale(exposure, losses, known * has_begun)
    line_exposure = of_line(exposure * has_begun)
    used_up = line_exposure * known_of_line
    common = of_line(losses).sum(axis=0) / (used_up.sum(axis=0) + TINY)
    of_one_series = of_line(weights * exposure**2 * has_begun) / (line_exposure + TINY)
    prior = _CYCLE_PRIOR * of_one_series * np.maximum(1 - used_up / (line_exposure + TINY), 0)
    usual = exposure * (of_line(losses) + prior * common) / (used_up + prior + TINY)
    prior_losses = _LOSS_PRIOR * np.where(sizes > 0, prior_date, np.fmax.reduce(usual, axis=0, initial=TINY))
    relative = loss_ratios(losses, usual, known, _DECAY ** (1 / stride), n_horizons, prior_losses)
    highest = (of_line(losses) / (line_exposure + TINY)).max(axis=0)
    return (1 - known[:n_horizons]) * usual[:n_horizons] * relative, (exposure * highest)[:n_horizons]
