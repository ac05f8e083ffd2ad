"""Tables without noise, whose every cell is known."""

import datetime as dt
import warnings

import numpy as np
import polars as pl

import mtc_fast as mtc

T, K, STEP, PLACE = (pl.col(name) for name in ("t", "k", "step", "location"))
SHARES = np.array([500, 300, 140, 60])
N_DATES = 30


def cells(shares=SHARES, n_dates=N_DATES, date_of=lambda n: dt.date(2024, 1, 1) + dt.timedelta(7 * n)):
    """Every cell of two places, one twice the other, with its increment and its running total."""
    padded = np.pad(shares, (0, n_dates))
    rows = [
        (place, t, k, t + k, date_of(t), date_of(t + k), size * padded[k], size * padded[: k + 1].sum())
        for place, size in (("a", 1), ("b", 2))
        for t in range(n_dates)
        for k in range(n_dates - t)
    ]
    return pl.DataFrame(
        rows, ["location", "t", "k", "step", "reference_date", "report_date", "new", "total"], orient="row"
    )


def triangle():
    return cells(np.rint(500 * 0.6 ** np.arange(8)), 8, lambda n: dt.date(2010 + n, 1, 1))


def totals(rows):
    return rows.select("location", "reference_date", "report_date", cumulative="total")


def increments(rows):
    return rows.filter(pl.col("new") != 0).select("location", "reference_date", "report_date", count="new")


def read(table, max_delay=3, **options):
    """The reports, and the warnings as one text."""
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always")
        reports = mtc.read_reports(table, max_delay, **options)
    return reports, " ".join(str(each.message) for each in told)
