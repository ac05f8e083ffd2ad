"""Triangles whose accident years all follow one pattern, at one loss ratio."""

import numpy as np
import polars as pl

import mtc_fast as mtc

LOSS_RATIO = 0.6
PREMIUM = np.array([1700, 1800, 1850, 1900, 2200.0])
KNOWN = np.array([0.4, 0.7, 0.9, 0.97, 1])


def valued(known, months_apart=12, first_age=12, premium=PREMIUM):
    """A long table of the years from 2020, of which the oldest has reached every age."""
    rows = []
    for year, earned in enumerate(premium):
        for n, share in enumerate(known[: len(known) - year * 12 // months_apart]):
            end = np.datetime64(f"{2020 + year}-01") + first_age + n * months_apart
            rows.append((2020 + year, str(end.astype("M8[D]") - 1), LOSS_RATIO * earned * share, earned))
    return pl.DataFrame(rows, ["accident_year", "valuation_date", "paid", "premium"], orient="row")


def read(table, **options):
    return mtc.read_reports(table, cumulative=True, count="paid", **{"exposure": "premium"} | options)


def with_a_new_line(n_years, key="feature"):
    """The old line, and the latest years of one of half its size."""
    old = valued(KNOWN).with_columns(pl.lit("old").alias(key))
    new = old.filter(pl.col("accident_year") > 2024 - n_years).with_columns(
        pl.col("paid", "premium") / 2, pl.lit("new").alias(key)
    )
    return old, new


def beside_a_young_line(*rows, known=KNOWN):
    """Reports with a line ``new``, whose running totals are given for each of its years."""
    old, new = with_a_new_line(len(rows))
    old = old.with_columns(valued(known)["paid"])
    return read(pl.concat([old, new.with_columns(paid=pl.Series([1.0 * paid for row in rows for paid in row]))]))
