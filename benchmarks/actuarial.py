"""From a pandas frame of monthly increments to final totals, here and by the chainladder package."""

from typing import Any

import numpy as np

import mtc_fast as mtc

from . import data

CASE = data.CLAIMS.resized(locations=200)
_KEYS = ["location", "feature"]


def frame() -> Any:
    """With a row for each nonzero cell. The counts are plain, since the two sides treat outliers differently."""
    import pandas as pd

    counts = mtc.datasets.simulate_claims((24, 3, 30, 5) if data.small() else CASE.shape).counts
    location, feature, date, delay = cells = np.nonzero(counts * np.tri(*counts.shape[2:])[::-1])
    months = (np.datetime64("2018-01") + np.arange(counts.shape[2])).astype("M8[ns]")
    labels = {"location": np.char.mod("%05d", location), "feature": np.char.mod("type %02d", feature)}
    dates = {"reference_date": months[date], "report_date": months[date + delay]}
    return pd.DataFrame(labels | dates | {"count": counts[cells].astype(float)})


def ours(rows: Any, model: Any, quantiles: list[float] | None = None) -> np.ndarray:
    return model.fit(mtc.read_reports(rows, CASE.shape[3] - 1)).nowcast(quantiles).estimate


def theirs(rows: Any) -> np.ndarray:
    import chainladder

    dates = {"origin": "reference_date", "development": "report_date"}
    triangle = chainladder.Triangle(rows, **dates, columns="count", index=_KEYS, cumulative=False).incr_to_cum()
    return chainladder.Chainladder().fit(triangle).ultimate_.set_backend("numpy").values
