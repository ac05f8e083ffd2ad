"""Worlds whose final totals are known exactly, and the tables that people would make of them.

In a world every date develops by one pattern, and its total is in proportion to its exposure. So every method has the
same right answer, whatever the table's layout and whatever it leaves out.
"""

import datetime as dt
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

PLACES = {"coast": 60_000, "hills": 25_000, "plain": 9_000}
RATE = 0.5
_INTERVALS = {"day": (1, "d"), "week": (1, "w"), "month": (1, "mo"), "quarter": (3, "mo"), "year": (12, "mo")}
_FINER = {"week": ("day", 7), "quarter": ("month", 3), "year": ("quarter", 4)}
_FULL = ("full totals", "snapshots")
#: What each layout may leave out.
OMISSIONS = {
    "increments": ("early reports", "early dates of a place"),
    "lag report": ("early reports", "early dates of a place"),
    "changes": ("early dates of a place",),
    "triangle": ("a valuation", "a row", "a latest row", "early dates of a place"),
    **dict.fromkeys(
        _FULL,
        ("early reports", "a valuation", "a row", "a latest row", "early dates of a place", "a lag", "the newest date"),
    ),
}


def shifted(day, step, n):
    size, unit = _INTERVALS[step]
    return pl.Series([day]).dt.offset_by(f"{size * n}{unit}")[0]


@dataclass(frozen=True)
class World:
    step: str
    n_dates: int
    max_delay: int
    decay: float
    layout: str
    omitted: frozenset
    kind: str
    exposure_form: str
    method: str
    n_updates: int

    @classmethod
    def drawn(cls, seed):
        rng = np.random.default_rng(seed)

        def pick(*choices):
            return choices[rng.integers(len(choices))]

        layout = pick(*OMISSIONS)
        step = pick(*_INTERVALS)
        is_square = step == "year" and pick(True, False)
        world = cls(
            step=step,
            n_dates=10 if is_square else pick(20, 28, 45),
            max_delay=9 if is_square else pick(3, 4, 6),
            decay=pick(0.4, 0.6, 0.7),
            layout=layout,
            omitted=frozenset(name for name in OMISSIONS[layout] if rng.random() < 0.3),
            kind=pick("population", "premium"),
            exposure_form=pick("by step", "finer", "by strata"),
            method=pick("AutoMTC", "ChainLadder", "CapeCod", "BornhuetterFerguson"),
            n_updates=0 if is_square or layout in ("triangle", "lag report") else pick(0, 1, 2),
        )
        return replace(world, omitted=world.omitted - {"a lag"}) if is_square else world

    @property
    def dates(self):
        first = dt.date(2024, 1, 1) if self.step in ("day", "week") else dt.date(1975, 1, 1)
        return [shifted(first, self.step, n) for n in range(self.n_dates)]

    @property
    def exposure(self):
        """By place and date. It is a multiple of 84, so that any finer period has a whole share of it."""
        return 84 * np.rint(np.outer(list(PLACES.values()), 1 + 0.002 * np.arange(self.n_dates)) / 84)

    @property
    def cells(self):
        """The increments (place, date, delay) of the past and the future."""
        shares = self.decay ** np.arange(self.max_delay + 1)
        cells = np.rint(RATE * self.exposure[..., None] * shares / shares.sum())
        if "early dates of a place" in self.omitted:
            cells[2, :-4] = 0
        return cells

    @property
    def outstanding(self):
        """By place: what has yet to be reported."""
        steps = np.add.outer(np.arange(self.n_dates), np.arange(self.max_delay + 1))
        return (self.cells * (steps >= self.n_dates)).sum(axis=(1, 2))

    def _is_omitted(self, place, date, step):
        last = self.n_dates - 1
        conditions = {
            "early reports": step < last - 6,
            "a valuation": step == last - 3,
            "a row": (place, date, step) == (1, last - 3, last - 2),
            "a latest row": (place, date, step) == (0, last - 2, last),
            "early dates of a place": place == 2 and date < last - 3,
            "a lag": step == date,
            "the newest date": date == last - ("a lag" in self.omitted),
        }
        return any(conditions[name] for name in self.omitted)

    def rows(self):
        """The long table, of increments or of running totals as the layout has them."""
        is_cumulative = self.layout not in ("increments", "lag report")
        values = self.cells.cumsum(axis=2) if is_cumulative else self.cells
        depth = self.n_dates if self.layout in _FULL else self.max_delay
        dates = self.dates
        rows = [
            (name, dates[date], dates[step], step - date, values[place, date, min(step - date, self.max_delay)])
            for place, name in enumerate(PLACES)
            for date in range(self.n_dates)
            for step in range(date, min(date + depth + 1, self.n_dates))
            if not self._is_omitted(place, date, step)
        ]
        return pl.DataFrame(rows, ["location", "reference_date", "report_date", "delay", "count"], orient="row")

    def written(self, rows, folder):
        """Some of the rows in the world's layout, as a frame or a folder."""
        if self.layout == "snapshots":
            folder.mkdir()
            for (day,), snapshot in rows.group_by("report_date"):
                snapshot.drop("report_date", "delay").write_csv(folder / f"{day}.csv")
            return folder
        if self.layout in ("triangle", "lag report"):
            across = "delay" if self.layout == "triangle" else "report_date"
            return rows.sort(across).pivot(across, index=["location", "reference_date"], values="count")
        return rows.drop("delay")

    def exposure_table(self):
        grain, n_parts = _FINER.get(self.step, (self.step, 1)) if self.exposure_form == "finer" else (self.step, 1)
        strata = {"young": 0.25, "old": 0.75} if self.exposure_form == "by strata" else {"everyone": 1.0}
        divisor = n_parts if self.kind == "premium" else 1
        rows = [
            (name, shifted(day, grain, part), stratum, share * value / divisor)
            for name, by_date in zip(PLACES, self.exposure, strict=True)
            for day, value in zip(self.dates, by_date, strict=True)
            for part in range(n_parts)
            for stratum, share in strata.items()
        ]
        table = pl.DataFrame(rows, ["location", "date", "age", self.kind], orient="row")
        return table if len(strata) > 1 else table.drop("age")
