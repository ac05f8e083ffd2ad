"""One tensor as the tables that an analyst might have."""

import numpy as np
import polars as pl

START = np.datetime64("2018-01-07")
FEATURES = ["NA", "Région"]
# The Reinsurance Association of America's triangle (Mack 1994), in running totals.
RAA = [
    [5012, 8269, 10907, 11805, 13539, 16181, 18009, 18608, 18662, 18834],
    [106, 4285, 5396, 10666, 13782, 15599, 15496, 16169, 16704],
    [3410, 8992, 13873, 16141, 18735, 22214, 22863, 23466],
    [5655, 11555, 15766, 21266, 23425, 26083, 27067],
    [1092, 9565, 15836, 22169, 25955, 26180],
    [1513, 6445, 11702, 12935, 15852],
    [557, 4020, 10946, 12314],
    [1351, 6947, 13112],
    [3133, 5395],
    [2063],
]


def locations(n):
    return [f"{1001 + 2 * index:05}" for index in range(n)]


def increments(counts, step=7, zeros=False):
    location, feature, date, delay = np.indices(counts.shape).reshape(4, -1)
    frame = pl.DataFrame(
        {
            "location": np.array(locations(len(counts)))[location],
            "feature": np.array(FEATURES)[feature],
            "reference_date": START + step * date,
            "report_date": START + step * (date + delay),
            "count": counts.ravel(),
        }
    )
    return frame.filter((date + delay < counts.shape[2]) & ((counts.ravel() != 0) | zeros))


def running(frame):
    return frame.with_columns(pl.col("count").cum_sum().over("location", "feature", "reference_date"))


def snapshots(counts, start=START, step=7):
    """Each release lists the running total of every date so far."""
    n_dates, n_delays = counts.shape[2:]
    location, feature, release, date = np.nonzero(np.broadcast_to(np.tri(n_dates), (*counts.shape[:3], n_dates)))
    return pl.DataFrame(
        {
            "location": np.array(locations(len(counts)))[location],
            "feature": np.array(FEATURES)[feature],
            "reference_date": np.datetime64(start) + step * date,
            "as_of": np.datetime64(start) + step * release,
            "count": counts.cumsum(axis=3)[location, feature, date, np.minimum(release - date, n_delays - 1)],
        }
    )


def reported_in(frame, first, last):
    return frame.filter(pl.col("report_date").is_between((START + 7 * first).item(), (START + 7 * last).item()))


def steady(dates, shares=(400, 300, 200, 100), reports=None, running=False):
    """Every date brings the same counts at the same delays, and so ends at their sum."""
    values = np.cumsum(shares) if running else shares
    reports = dates if reports is None else reports
    rows = [
        (date, report, float(n)) for t, date in enumerate(dates) for report, n in zip(reports[t:], values, strict=False)
    ]
    return pl.DataFrame(rows, ["reference_date", "report_date", "count"], orient="row")


def spaced(first, n, interval):
    first = np.datetime64(first).item()
    return pl.date_range(first, pl.select(pl.lit(first).dt.offset_by("40y")).item(), interval, eager=True)[:n].to_list()


def write_parts(frame, folder, n_parts, suffix="parquet", seed=0):
    """Its rows in no order, cut at random. A part may be empty."""
    rng = np.random.default_rng(seed)
    cuts = np.sort(rng.integers(0, len(frame) + 1, n_parts - 1))
    folder.mkdir()
    for n, rows in enumerate(np.split(rng.permutation(len(frame)), cuts)):
        writer = {"parquet": "write_parquet", "csv": "write_csv", "arrow": "write_ipc"}[suffix]
        getattr(frame[rows], writer)(folder / f"part-{n}.{suffix}")
    return folder
