"""What a later delivery needs to know about those before it."""

from typing import NamedTuple

from mtc_fast._types import Ints
from mtc_fast.blocks.blocks import Blocks
from mtc_fast.reports.options import Options
from mtc_fast.reports.totals import Totals


class Provenance(NamedTuple):
    options: Options
    last_report: int
    aggregated: bool  # whether reference dates fall between steps
    totals: Blocks[Totals] | None  # if the last delivery held running totals
    declared: bool  # whether the user said if counts are running totals, or column names decide
    #: (location, feature): the day on which each series brought its history, or `ALWAYS`. None if none did.
    joined: Ints | None = None
    #: What arrived after max_delay, as a share of all counts. None if the table did not reach so far.
    late_share: float | None = None

    def until(self, day: int) -> "Provenance":
        """For the counts as they stood at the end of a step, on that day."""
        return self._replace(last_report=day, totals=None)
