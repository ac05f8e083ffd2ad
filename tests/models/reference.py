"""The default method's kernels, slowly and obviously, as docs/method.md gives them."""

import numpy as np

from mtc_fast.kernels.auto.candidates import RANK
from mtc_fast.models.auto import candidates as constants
from tests.reference import arrived, full


def chain_ladder_growth(cells, window):
    """By horizon, for (series, date, delay) summed over the series. An unknown cell spoils its date's later pairs."""
    running, growth = cells[:, -window:].cumsum(axis=2), []
    for delay in range(1, cells.shape[2]):
        known = ~np.isnan(running[..., delay])
        growth.append(running[..., delay][known].sum() / running[..., delay - 1][known].sum())
    return np.cumprod(growth[::-1])[::-1]


def corrections(cells, totals, model, typical, window, nearness):
    """(3, horizon) for one series and one model, each (horizon, delay). ``typical`` models the mean location."""
    n_horizons = cells.shape[1] - 1
    seen, out = arrived(*cells.shape)[::-1], np.zeros((3, n_horizons))

    def late(values, first):
        return np.nansum((values * seen)[:window, first:])

    least = constants._LEAST_KNOWN * (typical * ~seen).sum(axis=1)[:n_horizons]
    usual = np.maximum((typical * seen).sum(axis=1)[:n_horizons], least).mean()
    prior = constants._LEVEL_PRIOR * max(late(typical, 0), least[0])
    level, so_far = (late(cells, 0) + prior) / (late(model, 0) + prior), (model * seen).sum(axis=1)
    for h in range(n_horizons):
        to_come, near = model[h, h + 1 :].sum(), nearness ** np.abs(np.arange(len(cells)) - h)
        own, nearby = constants._OWN_PRIOR * usual, constants._NEARBY_PRIOR * usual
        prior = constants._LATE_PRIOR * max(late(typical, h + 1), least[h])
        out[0, h] = to_come * (totals[h] + own) / (so_far[h] + own)
        out[1, h] = to_come * (near @ totals + nearby) / (near @ so_far + nearby)
        out[2, h] = out[1, h] * (late(cells, h + 1) + prior) / (level * late(model, h + 1) + prior)
    return out


def candidates(counts, factors, pooled_growth, window, nearness):
    """(candidate, horizon, location, feature) at the last date of counts that are NaN where not observed."""
    n_recent, n_horizons = min(window + constants._EXTRA_DATES, counts.shape[2]), counts.shape[3] - 1
    models = [full([f[:, first : first + RANK] for f in factors])[:, :, ::-1][:, :, :n_recent] for first in (0, RANK)]
    out = np.zeros((9, n_horizons, *counts.shape[:2]))
    for place in np.ndindex(counts.shape[:2]):
        cells = counts[place][::-1][:n_recent]
        totals = (np.where(np.isnan(cells), models[1][place], cells) * arrived(*cells.shape)[::-1]).sum(axis=1)
        by_mtc = np.vstack(
            [corrections(cells, totals, m[place], m[:, place[1]].mean(axis=0), window, nearness) for m in models]
        )
        growths = np.array([pooled_growth[place[1]], chain_ladder_growth(counts[place][None], window)])
        out[1:3, :, *place] = np.minimum(
            totals[:n_horizons] * (growths - 1), constants._LADDER_CAP * by_mtc.max(axis=0)
        )
        out[3:, :, *place] = by_mtc
    return out


def error_products(values, actual, scales, huber, of_total):
    errors = np.nan_to_num((values - actual[:, None]) * scales)
    squares = (errors**2).sum(axis=1)
    weights = np.minimum(1, huber * np.sqrt(squares.mean(axis=(1, 2), keepdims=True) / squares.clip(min=1e-30)))
    products = np.einsum("tfl,tcfl,tdfl->tfcd", weights, errors, errors)
    shares, summed = np.einsum("tfcc->tf", products), errors.sum(axis=(2, 3))
    shares = shares / shares.sum(axis=1, keepdims=True)
    return products + of_total * np.einsum("tf,tc,td->tfcd", shares, summed, summed)
