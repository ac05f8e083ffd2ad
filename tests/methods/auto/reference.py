"""The default method's kernels, slowly and obviously, as docs/method.md gives them. All is by horizon."""

from functools import partial

import numpy as np

from tests.helpers.reference import arrived


def growth(cells, pooled_ratios, noise_floor, totals, window):
    """The pooled and the series' own final total over the running one.

    An unknown cell spoils its date's later pairs.
    """
    running = cells[:window].cumsum(axis=1)
    prior = noise_floor + np.abs(totals).max() / 2
    own_ratios = []
    for delay, pooled in enumerate(pooled_ratios, 1):
        is_known = ~np.isnan(running[:, delay])
        own_ratios.append(
            (running[is_known, delay].sum() + prior * pooled) / (running[is_known, delay - 1].sum() + prior)
        )
    pooled = np.cumprod(pooled_ratios[::-1])[::-1]
    own = np.cumprod(own_ratios[::-1])[::-1]
    return pooled, np.minimum(own, 2 * pooled)


def ordinary_totals(totals, growth, noise_floor):
    ordinary = totals.copy()
    growth = np.pad(growth, (0, totals.size - growth.size), constant_values=1)
    for h in reversed(range(totals.size)):
        if growth[h] > 1:
            earlier = (ordinary * growth)[h + 1 :] / growth[h]
            ordinary[h] = np.clip(totals[h], earlier.min() / 1.7, max(1.7 * earlier.max(), noise_floor))
    return ordinary


def cape_cod(totals, growth, trend, nearness):
    horizons = np.arange(totals.size)
    known = 1 / np.pad(growth, (0, totals.size - growth.size), constant_values=1)
    found = []
    for h in range(growth.size):
        near = nearness ** np.abs(horizons - h)
        expected = near @ totals / (near @ (known * trend ** (h - horizons)))
        found.append((1 - known[h]) * (totals[h] + (1 - known[h]) * expected))
    return found


def corrected_model(cells, totals, model, priors, nearness, window):
    """By nearby dates and the series' own delays. ``cells`` and ``model`` are (horizon, delay)."""
    is_seen = arrived(*cells.shape)[::-1]
    nearby_prior, late_prior, _, level_prior = priors

    def from_delay(values, first):
        return np.nansum((values * is_seen)[:window, first:])

    level = (from_delay(cells, 0) + level_prior[0]) / (from_delay(model, 0) + level_prior[0])
    so_far = (model * is_seen).sum(axis=1)
    found = []
    for h in range(cells.shape[1] - 1):
        near = nearness ** np.abs(np.arange(len(cells)) - h)
        by_dates = model[h, h + 1 :].sum() * (near @ totals + nearby_prior[h]) / (near @ so_far + nearby_prior[h])
        by_delays = (from_delay(cells, h + 1) + late_prior[h]) / (level * from_delay(model, h + 1) + late_prior[h])
        found.append(by_dates * by_delays)
    return found


def candidates(counts, places, shared, origin, place, feature):
    """For one series whose counts (date, delay) are NaN where not observed: the candidates, the surge, and how
    clear each jump is. Also the bound on all of them, and the function that limits their blend.
    """
    cells = counts[::-1][: shared.date.shape[1]]
    n_horizons = cells.shape[1] - 1
    noise_floor = shared.noise_floor[0, feature]
    row = places.factor[origin, place] * shared.feature[origin, :, feature]
    model = row * shared.date[origin, : len(cells)] @ shared.delay[origin].T
    whole = (np.where(np.isnan(cells), model, cells) * arrived(*cells.shape)[::-1]).sum(axis=1)
    pooled, own = growth(cells, shared.ratios[origin, :, feature], noise_floor, whole, shared.ladder_window)
    ordinary = ordinary_totals(whole, pooled, noise_floor)
    totals = np.minimum(whole, ordinary)
    closeness = totals / np.maximum(whole, ordinary)
    jumped = (np.sign(whole - ordinary) * (1 - closeness**4))[:n_horizons] * shared.steadiness[origin, :, feature]
    recent = totals @ shared.memory[: len(cells)] + noise_floor * places.sizes[place]
    priors = shared.priors[origin, ..., feature]
    so_far = np.nansum(cells, axis=1)[:n_horizons]
    bound = 3 * (max(places.records[place, feature], np.abs(so_far * pooled).max()) + noise_floor)
    amounts = np.vstack(
        [
            totals[:n_horizons] * [0 * own, pooled - 1, own - 1],
            cape_cod(totals, own, shared.trend[origin], shared.cape_cod_nearness),
            corrected_model(
                np.where(np.isnan(cells), model, cells), totals, model, priors, shared.nearness, shared.ladder_window
            ),
            shared.per_count[origin, :, feature] * recent,
            whole[:n_horizons] * (own - 1),
        ]
    )
    running = np.nan_to_num(cells).cumsum(axis=1)
    smallest_change = shared.smallest_changes[0, feature]
    limited = partial(near_record, whole=whole, totals=totals, running=running, smallest_change=smallest_change)
    return np.vstack([amounts.clip(-bound, bound), jumped]), bound, limited


def near_record(blend, jumped, whole, totals, running, smallest_change):
    """The limited blend, and the jumps that are left. ``running`` holds the running totals (horizon, delay)."""
    blend, jumped, totals = blend.copy(), jumped.copy(), totals.copy()
    complete = running[blend.size :][:20]
    growths = [complete[so_far > 0, -1].sum() / so_far.sum() for so_far in complete.T[:-1]]
    finals = np.append(growths * running.diagonal()[: blend.size], complete[:, -1])
    for h, growth in enumerate(growths):
        n_held = np.count_nonzero(complete[:, h])
        usual = complete[:, h].sum() / n_held
        residuals = (finals - growth * running[: finals.size, h])[h + 1 :]
        error = max(np.sqrt(residuals @ residuals / max(n_held - 1, 1)) / usual, 0.01)
        is_reliable = n_held >= 8 and error < 0.15 * growth
        if is_reliable and jumped[h] > 0 and whole[h] < 1.7 * usual:
            jumped[h], totals[h] = 0, whole[h]
        reach = 2.5 * error * max(totals[h], np.sqrt(totals[h] * usual)) + smallest_change
        distance = blend[h] - totals[h] * (growth - 1)
        if is_reliable and abs(distance) > reach:
            blend[h] += reach**2 / distance - distance
    return blend, jumped


def blended(kinds, weights, limited, credit, past_adjustments):
    """``weights`` is (candidate, horizon), and ``limited`` is applied to the weighted sum.

    Earlier jumps earned a ``credit``, with expected adjustments of the size ``past_adjustments``.
    """
    *rivals, surge, jumped = kinds
    blend, jumped = limited((weights * rivals).sum(axis=0), jumped)
    adjustment = np.abs(jumped) * ((1 - weights[0]) * surge - blend)
    return blend + adjustment * (credit * past_adjustments**2 + adjustment**2) / (past_adjustments**2 + adjustment**2)


def error_products(estimates, actual, precision, units, noise_floor):
    """(feature, candidate, candidate), for estimates (feature, candidate, location)."""
    errors = np.where(precision[:, None] > 0, estimates.astype(float) - actual[:, None], 0)
    squares = (errors**2).sum(axis=1)
    bounds = np.maximum(np.mean(squares.T / units**2) * units**2, errors.shape[1] * noise_floor**2)[:, None]
    huber = np.sqrt(bounds / np.maximum(squares, bounds))
    in_mean = np.minimum(1, 8 * huber)
    products = np.empty((len(errors), errors.shape[1] + 1, errors.shape[1] + 1))
    products[:, :-1, :-1] = np.einsum("fl,fcl,fdl->fcd", huber * precision, errors, errors)
    products[:, -1, :-1] = products[:, :-1, -1] = np.einsum("fl,fcl->fc", in_mean, errors)
    products[:, -1, -1] = (in_mean / np.where(precision > 0, precision, np.inf)).sum(axis=1)
    return products
