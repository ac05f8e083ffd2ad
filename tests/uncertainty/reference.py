"""Slow, obvious versions of the errors."""

import numpy as np


def past_errors(counts, record, arrived):
    """(age, horizon, series), from increments (series, date, delay) and what was expected at each age."""
    n_series, n_dates, n_delays = counts.shape
    errors = np.zeros((len(record), n_delays - 1, n_series))
    for age, horizon in np.ndindex(errors.shape[:2]):
        date = n_dates - 1 - age - horizon
        now = age + horizon
        came = counts[:, date, horizon + 1 : now + 1].sum(axis=1)
        still = record[0][now] if now < n_delays - 1 else 0
        errors[age, horizon] = (came + still - record[age][horizon]) / arrived[age, horizon]
    return errors


def mack(triangle):
    """The standard errors of each origin's reserve and of their sum, by the formulas of Mack (1993)."""
    n = len(triangle)
    pairs = [np.array([row[k : k + 2] for row in triangle[: n - 1 - k]], float).T for k in range(n - 1)]
    volumes, ratios = np.array([(before.sum(), after.sum() / before.sum()) for before, after in pairs]).T
    sigmas = [(b * (a / b - f) ** 2).sum() / (b.size - 1) for (b, a), f in zip(pairs[:-1], ratios, strict=False)]
    sigmas.append(min(sigmas[-1] ** 2 / sigmas[-2], *sigmas[-2:]))
    full = np.array([np.append(row, row[-1] * ratios[len(row) - 1 :].cumprod()) for row in triangle])
    own = np.zeros(n)
    total = 0.0
    for i in range(1, n):
        for k in range(n - 1 - i, n - 1):
            term = sigmas[k] / ratios[k] ** 2
            own[i] += full[i, -1] ** 2 * term * (1 / full[i, k] + 1 / volumes[k])
            total += 2 * full[i, -1] * full[i + 1 :, -1].sum() * term / volumes[k]
    return np.sqrt(own), np.sqrt(own.sum() + total)
