"""What a later delivery needs to know about those before it."""

from typing import NamedTuple

from mtc_fast.blocks.blocks import Blocks
from mtc_fast.io.assembly.totals import Totals
from mtc_fast.io.options import Options
from mtc_fast.reports import Labelled


class Receipt(NamedTuple):
    options: Options
    last_report: int
    aggregated: bool  # whether reference dates fall between steps
    totals: Blocks[Totals] | None  # if the last delivery held running totals
    declared: bool  # whether the user said if counts are running totals, or column names decide

    def until(self, day: int) -> "Receipt":
        """For the counts as they stood at the end of a step, on that day."""
        return self._replace(last_report=day, totals=None)


def receipt_after_array(stored: Labelled) -> Receipt:
    """For counts whose latest step did not come from a table, and so is whole."""
    receipt = stored.receipt or Receipt(Options(), 0, False, None, False)
    return receipt.until(int(stored.timeline.days(stored.counts.n_dates)) - 1)


def receipt_of(stored: Labelled) -> Receipt:
    return stored.receipt or receipt_after_array(stored)
