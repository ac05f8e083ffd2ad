"""The default method's kernels, slowly and obviously, as docs/method.md gives them."""

import numpy as np

from mtc_fast.kernels.auto.candidates import N_CANDIDATES, SURGE
from tests.reference import arrived


def chain_ladder_growth(cells, window, few=0, pooled=None):
    """By horizon, for (series, date, delay) summed over the series. An unknown cell spoils its date's later pairs."""
    running, growth = cells[:, -window:].cumsum(axis=2), []
    for delay in range(1, cells.shape[2]):
        known = ~np.isnan(running[..., delay])
        prior = few and few * (1 + pooled[delay - 1]) / (1 + np.append(pooled, 0)[delay])
        growth.append((running[..., delay][known].sum() + prior) / (running[..., delay - 1][known].sum() + few))
    return np.cumprod(growth[::-1])[::-1] - 1


def without_jumps(totals, growth, jump, few):
    """The totals by horizon, cut down to a multiple of the largest before each, and what the rest would bring."""
    totals, grown, surges = totals.copy(), np.pad(1 + growth, (0, totals.size - growth.size), constant_values=1), []
    for h in reversed(range(growth.size)):
        bound = max(jump * (totals * grown)[h + 1 :].max() / grown[h], few)
        surges.insert(0, max(totals[h] - bound, 0) * growth[h])
        totals[h] = min(totals[h], bound)
    return totals, np.array(surges)


def corrections(cells, totals, model, priors, settings):
    """(3, horizon) for one series, whose cells and model are (horizon, delay)."""
    n_horizons, seen = cells.shape[1] - 1, arrived(*cells.shape)[::-1]
    own_prior, nearby_prior, late_prior = priors[: 3 * n_horizons].reshape(3, -1)

    def late(values, first):
        return np.nansum((values * seen)[: settings.ladder_window, first:])

    level, so_far, out = (late(cells, 0) + priors[-1]) / (late(model, 0) + priors[-1]), (model * seen).sum(axis=1), []
    for h in range(n_horizons):
        to_come, near = model[h, h + 1 :].sum(), settings.nearness ** np.abs(np.arange(len(cells)) - h)
        prior = own_prior[h] + settings.own_prior * to_come
        nearby = to_come * (near @ totals + nearby_prior[h]) / (near @ so_far + nearby_prior[h])
        delays = (late(cells, h + 1) + late_prior[h]) / (level * late(model, h + 1) + late_prior[h])
        out.append([to_come * (totals[h] + prior) / (so_far[h] + prior), nearby, nearby * delays])
    return np.transpose(out)


def candidates(counts, locations, shared, origin):
    """(kind, horizon, location, feature) at the last date of counts that are NaN where not observed."""
    settings, n_recent, n_horizons = shared.settings, min(shared.date.shape[1], counts.shape[2]), counts.shape[3] - 1
    out = np.zeros((SURGE + 1, n_horizons, *counts.shape[:2]))
    for place, feature in np.ndindex(counts.shape[:2]):
        cells, few = counts[place, feature, ::-1][:n_recent], shared.few[feature]
        row = locations.factor[place, origin] * shared.feature[origin, feature]
        model, pooled = row * shared.date[origin, :n_recent] @ shared.delay[origin].T, shared.pooled_growth[origin]
        totals = (np.where(np.isnan(cells), model, cells) * arrived(*cells.shape)[::-1]).sum(axis=1)
        totals, surges = without_jumps(totals, pooled[feature], settings.jump, few)
        own = chain_ladder_growth(counts[place, feature][None], settings.ladder_window, few, pooled[feature])
        recent = totals @ settings.memory[:n_recent] + few * locations.sizes[place]
        found = np.vstack(
            [
                totals[:n_horizons] * [0 * own, pooled[feature], own],
                corrections(cells, totals, model, shared.priors[origin, feature], settings),
                shared.per_count[origin, feature] * recent,
            ]
        )
        out[:, :, place, feature] = [
            *np.minimum(found, np.maximum(settings.cap * np.sort(found.T)[:, -2], few)),
            surges,
        ]
    return out


def error_products(estimates, actual, prior, few):
    """For estimates (kind, feature, location): the products (level, feature, c, d), and the surges' sums."""
    surge, rivals = np.nan_to_num(estimates[SURGE]), estimates[:SURGE].astype(float)
    errors = np.where(estimates[SURGE] == 0, rivals - actual, 0)
    squares = (errors**2).sum(axis=0)
    bounds = np.maximum(squares.mean(), N_CANDIDATES * few[:, None] ** 2)
    weights, summed = np.sqrt(bounds / np.maximum(squares, bounds)), errors.sum(axis=2)
    products = [np.einsum("fl,cfl,dfl->fcd", weights, errors, errors), np.einsum("cf,df->fcd", summed, summed)]
    brought = np.nan_to_num(actual - np.tensordot(prior, rivals, 1))
    return np.array(products), np.sum([surge * brought, surge**2], axis=2)
