"""What the blocks have seen of a delivery's rows, taken together."""

import re
from dataclasses import dataclass, replace
from functools import reduce
from operator import attrgetter
from pathlib import Path
from typing import Any

import numpy as np

from mtc_fast._types import Array, Ints
from mtc_fast.errors import listing
from mtc_fast.io.assembly import renaming, rhythm
from mtc_fast.io.assembly.block import Findings, Plan
from mtc_fast.io.layouts.pairs import NONZERO, ROWS, DatePairs
from mtc_fast.io.layouts.strata import ADD_UP
from mtc_fast.io.notes import add_notes, add_warning
from mtc_fast.reports.labelled import Labelled
from mtc_fast.timeline import ALWAYS, as_dates

# Releases are full tables if this share of their totals stand unchanged, or of a line list's rows stand again.
_RESTATED = 0.2
_NAME_OF_A_PART = re.compile(r"part|chunk|shard|batch|^(data_?)?\d{1,6}(_\d+)?\.", re.IGNORECASE)


@dataclass(frozen=True)
class AllFindings:
    """The `Findings` of all blocks, with the plan and the date pairs of their delivery."""

    by_block: list[Findings]
    plan: Plan
    pairs: DatePairs  # with the tallies of the rows as they were given

    def total(self, name: str) -> Any:
        """Sum a field of the findings over the blocks."""
        return reduce(np.add, map(attrgetter(name), self.by_block))

    def by_series(self, name: str) -> Array:
        """Concatenate a field of the findings over the blocks, along its last axis, which is the series."""
        return np.concatenate([getattr(found, name) for found in self.by_block], axis=-1)

    @property
    def placed(self) -> DatePairs:
        """The date pairs, with the tallies of the increments that went into the counts."""
        return replace(self.pairs, tallies=self.total("tallies")) if self.plan.changes_rows else self.pairs

    @property
    def lists_all(self) -> bool:
        """Whether each release is a full table, so that a total which it leaves out has gone."""
        return bool(self.plan.layout.snapshot or self.total("n_restated") > _RESTATED * self.total("n_revisions"))

    @property
    def relists_cases(self) -> bool:
        """Whether one file is a line list in which each release lists the old cases again."""
        n_rows = self.pairs.tallies[ROWS].sum()
        return bool(len(self.plan.layouts) == 1 and self.total("n_relisted") > _RESTATED * n_rows)

    def joining_days(self, result: Labelled, before: Ints | None) -> Ints | None:
        """Return the day on which each series brought its history, as (location, feature), or None if none did."""
        joined = np.full(result.counts.shape[:2], ALWAYS)
        if before is not None:
            joined[: before.shape[0], : before.shape[1]] = before
        steps = self.by_series("joined_and_left")[0]
        if steps.size:
            joined.flat[np.flatnonzero(steps >= 0)] = result.timeline.days(steps[steps >= 0])
        return joined if (joined > ALWAYS).any() else None

    def _tell_of_repeats(self) -> None:
        layout = self.plan.layout
        if example := next((found.sharing for found in self.by_block if found.sharing), None):
            n_sharing = self.total("n_sharing")
            add_notes(f"{n_sharing:,} rows, such as {example}, share their cell with another and were added to it.")
        if n_repeated := self.total("n_repeated"):
            note = f"{n_repeated:,} rows repeat those of another file, and were counted once."
            are_named_as_parts = all(_NAME_OF_A_PART.search(Path(name).name) for name in self.pairs.names)
            if layout.is_line_list or layout.identifiers or are_named_as_parts:
                add_warning(f"{note} If the files are parts of one table, {ADD_UP}.")
            else:
                add_notes(note)
        if n_relisted := self.total("n_relisted"):
            add_notes(f"{n_relisted:,} rows repeat a {layout.case_id}. Each case counts once, at its first report.")

    def _tell_of_future_totals(self) -> None:
        is_future = (self.plan.grid.dates >= self.plan.n_dates) & (self.pairs.report < self.pairs.reference)
        is_future &= self.pairs.tallies[NONZERO] > 0
        if is_future.any():
            dates = as_dates(np.unique(self.pairs.reference[is_future])).astype(str).tolist()
            add_warning(
                f"The running totals of {listing(dates)} were left out, since that date is after the last report. "
                "If it is the last day of a period, fit afresh with each period dated by its first day."
            )

    def tell(self) -> None:
        """Add notes and warnings on the rows that were not simply added to a cell of their own."""
        self._tell_of_repeats()
        if self.lists_all:
            examples = [found.gone for found in self.by_block if found.gone]
            renaming.check_still_listed(self.total("n_gone"), examples)
        if n_partly_known := self.total("n_partly_known"):
            add_warning(
                f"Some cells have both empty and known counts ({n_partly_known:,} in all). The empty ones add nothing, "
                "nor do the unknown ones of earlier deliveries. If they are neither 0 nor replaced, those cells are "
                "too low: keep their rows apart by --feature or a shorter --step."
            )
        if n_old := self.total("n_old"):
            add_notes(f"{n_old:,} rows are from reports that the model already covers, and were not counted again.")
        if n_backfilled := self.total("n_backfilled"):
            add_notes(
                f"{n_backfilled:,} totals were first seen long after their date. "
                "They count as reported, but say nothing about delays."
            )
        if self.plan.layout.cumulative:
            self._tell_of_future_totals()
        else:
            twins = np.broadcast_to(self.total("twins"), self.pairs.used.shape)
            rhythm.check_repeated_releases(self.placed, twins)
