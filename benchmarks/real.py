"""The real data sets, and the protocol by which they are scored. docs/accuracy.md describes the folder."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import mtc_fast as mtc
from mtc_fast._types import Array
from mtc_fast.backtest import scores


class DataSet(NamedTuple):
    name: str
    max_delay: int
    origins: range  # as numbers of dates
    graph: str | None = None
    margin: float = 30  # an error that is smaller is no blunder
    lag: int = 0  # the weeks before a date's first report, which are not counted as delays

    @property
    def every_origin(self) -> range:
        return range(self.origins[0], self.origins[-1] + 1)

    def path(self, folder: Path) -> Path:
        return folder / f"{self.name}.csv.gz"

    def read(self, folder: Path, max_delay: int | None = None, **options: Any) -> mtc.Reports:
        table: Any = self.path(folder)
        if self.lag:
            import polars as pl

            table = pl.read_csv(table, try_parse_dates=True)
            table = table.with_columns(pl.col("report_date").dt.offset_by(f"-{self.lag}w"))
        return mtc.read_reports(table, max_delay or self.max_delay, **options)

    def edges(self, folder: Path) -> Path | None:
        return folder / "graphs" / f"{self.graph}_edges.csv" if self.graph else None


JHU = DataSet("paper_jhu", 7, range(168, 201), "us_state")
HOSPITALS = DataSet("de_hosp", 40, range(231, 384, 8), "de_state")
DISTRICTS = DataSet("de_kreis_weekly", 9, range(30, 63, 2), "de_kreis")
NHSN = DataSet("us_nhsn", 5, range(20, 79, 2), "us_state")
DENGUE = DataSet("pr_dengue", 10, range(800, 1080, 3))
ILINET = DataSet("us_ilinet", 26, range(150, 337, 3))
SURVSTAT = DataSet("de_survstat_2022", 5, range(30, 85, 3), "de_state")
NSSP = DataSet("us_nssp_hsa", 6, range(18, 33), margin=1)
TSA = DataSet("tsa_claims", 26, range(340, 439, 7))
ZIP_AREAS = DataSet("nyc_zip", 4, range(16, 121, 2))
DEATHS = DataSet("us_state_deaths", 8, range(20, 64), lag=4)
SARI = DataSet("eu_sari", 6, range(18, 74))
SETS = (JHU._replace(origins=JHU.origins[::2]), HOSPITALS, DISTRICTS, NHSN, SURVSTAT, DENGUE, ILINET, NSSP, TSA)
SETS += (ZIP_AREAS, DEATHS, SARI)


def baselines() -> list[Any]:
    return [mtc.Naive(), mtc.ChainLadder(), mtc.ChainLadder(pooled=True)]


def at(reports: mtc.Reports, origin: int) -> mtc.Reports:
    return reports.as_of(reports.dates[origin - 1])


def updated(model: Any, reports: mtc.Reports, origins: Any) -> Iterator[tuple[int, Any]]:
    """The model at each origin. MTC is fitted at the first and then updated. For the others, that is a fit."""
    if not isinstance(model, mtc.MTC):
        yield from ((origin, model.fit(at(reports, origin))) for origin in origins)
        return
    counts = reports.to_array()
    delays = np.arange(reports.max_delay + 1)
    model.fit(at(reports, origins[0]))
    for origin in range(origins[0], origins[-1] + 1):
        if origin > origins[0]:
            model.update(counts[:, :, origin - 1 - delays, delays])
        if origin in origins:
            yield origin, model


def errors(reports: mtc.Reports, origin: int, estimate: Array) -> Array:
    """RMSE, MAE and R² of an estimate that ends at the origin."""
    truth = reports.reported[..., origin - reports.max_delay : origin]
    found = scores(truth, estimate[..., -reports.max_delay :], None)
    return np.array([found["rmse"], found["mae"], found["r2"]])


def online_errors(model: Any, reports: mtc.Reports, origins: Any) -> Array:
    return np.array([errors(reports, n, now.nowcast().estimate) for n, now in updated(model, reports, origins)])
