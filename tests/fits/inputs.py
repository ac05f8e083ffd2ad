"""Small arrays as the counts that the layers below the estimators are given."""

import numpy as np

import mtc_fast as mtc
from mtc_fast.counts.arrays import from_array


def fit_of(cells, model=None, **options):
    """The fit of an array (location, feature, date, delay), whose leading axes may be left out."""
    reports = mtc.Reports.from_array(np.array(cells, float, ndmin=4), **options)
    return (model or mtc.Naive()).fit(reports)._require_fit()


def blocked(cells):
    return from_array(np.array(cells, float, ndmin=4), "auto")


def block(cells):
    (only,) = blocked(cells).blocks
    return only


def even(shares, n_dates, n_locations=1, n_features=1):
    """Every date of every series brings the same counts."""
    return np.tile(np.array(shares, float), (n_locations, n_features, n_dates, 1))


def column(*values):
    return np.array(values, float)[:, None]
