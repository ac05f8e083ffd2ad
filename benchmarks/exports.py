"""A warehouse export: one row for each claim, in no order, in many parts."""

from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from . import data

FIRST_DAY = np.datetime64("2018-01-01")
N_WEEKS = 52
MAX_DELAY = 11
#: How `read_reports` is called on one.
READING = {"max_delay": MAX_DELAY, "step": "week", "parts": True}


class Export(NamedTuple):
    n_lines: int
    n_locations: int
    n_features: int
    n_parts: int
    suffix: str = "parquet"
    later: bool = False  # the lines that are paid in the week after, in place of those up to then

    def next_week(self) -> "Export":
        return self._replace(n_lines=self.n_lines // 50, n_parts=2, later=True)

    def folder(self) -> Path:
        small = self._replace(n_lines=400 if self.later else 20_000, n_locations=24, n_features=3, n_parts=3)
        return _written(small if data.small() else self)


CLAIM_LINES = Export(95_000_000, 3027, 22, 50)
MILLION_SERIES = Export(40_000_000, 33_000, 30, 40)
TENTH = Export(4_000_000, 3300, 30, 4)
FOR_A_CLUSTER = Export(20_000_000, 10_000, 30, 20)


def _drawn(rng: np.random.Generator, n_values: int, spread: float, n_rows: int) -> np.ndarray:
    """Values whose shares are lognormal, and the same in every part."""
    shares = np.random.default_rng(n_values).lognormal(0, spread, n_values)
    return rng.permutation(
        np.repeat(np.arange(n_values, dtype=np.int32), rng.multinomial(n_rows, shares / shares.sum()))
    )


@cache
def _written(export: Export) -> Path:
    import polars as pl

    folder = data.kept() / "-".join(map(str, export))
    folder.mkdir(parents=True, exist_ok=True)
    places = pl.Series([f"{1001 + n:05}" for n in range(export.n_locations)])
    kinds = pl.Series([f"type {n}" for n in range(export.n_features)])
    n_days = 7 * N_WEEKS
    for part in range(export.n_parts) if not (folder / "_SUCCESS").exists() else ():
        rng = np.random.default_rng(part)
        n_rows = export.n_lines // export.n_parts
        location = _drawn(rng, export.n_locations, 1.3, n_rows)
        feature = _drawn(rng, export.n_features, 0.9, n_rows)
        waits = (rng.gamma(1.6, 11, n_rows) * (1 + location % 7 / 20)).astype(np.int32) % n_days
        paid = n_days + rng.integers(0, 7, n_rows) if export.later else rng.integers(waits, n_days)
        dates = {"service_date": FIRST_DAY + (paid - waits), "paid_date": FIRST_DAY + paid}
        frame = pl.DataFrame({"location": places.gather(location), "feature": kinds.gather(feature), **dates})
        getattr(frame, f"write_{export.suffix}")(folder / f"part-{part:03}.{export.suffix}")
    (folder / "_SUCCESS").touch()
    return folder
