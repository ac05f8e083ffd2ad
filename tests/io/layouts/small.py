"""Tables that are small enough to work out by hand. Week 0 and day 0 are Monday, 1 January 2024."""

import warnings
from datetime import date, timedelta

import polars as pl

import mtc_fast as mtc


def day(n):
    return date(2024, 1, 1) + timedelta(int(n))


def week(n):
    return day(7 * n)


def table(rows, unit=week, **labels):
    """Rows of (date, report, count), whose dates are numbers of weeks or of another unit."""
    rows = [(unit(date), unit(report), None if n is None else float(n)) for date, report, n in rows]
    frame = pl.DataFrame(rows, {"reference_date": pl.Date, "report_date": pl.Date, "count": pl.Float64}, orient="row")
    return frame.with_columns(**{name: pl.lit(label) for name, label in labels.items()})


def triangle(n_dates, course=(40, 20, 10), unit=week, **labels):
    """Every date has the same course. Rows go by date, and then by delay."""
    rows = [(t, t + k, n) for t in range(n_dates) for k, n in enumerate(course) if t + k < n_dates]
    return table(rows, unit, **labels)


def until(frame, last):
    return frame.filter(pl.col("report_date") <= week(last))


def release(frame, n):
    return frame.filter(report_date=week(n))


def read(source, *arguments, **options):
    with warnings.catch_warnings(action="ignore", category=mtc.DataWarning):
        return mtc.read_reports(source, *arguments, **options)


def fitted(source, max_delay=2, **options):
    return mtc.Naive().fit(read(source, max_delay, **options))


def updated(model, source, **options):
    with warnings.catch_warnings(action="ignore", category=mtc.DataWarning):
        return model.update(source, **options).reports_


def told(reports):
    return "\n".join(reports.notes)
