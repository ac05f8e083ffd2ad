"""What a later delivery needs to know about those before it."""

from typing import NamedTuple

from mtc_fast._types import Ints
from mtc_fast.blocks.blocks import Blocks
from mtc_fast.io.assembly.totals import Totals
from mtc_fast.io.options import Options
from mtc_fast.labelled import Labelled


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


def provenance_after_array(stored: Labelled) -> Provenance:
    """For counts whose latest step did not come from a table, and so is whole."""
    provenance = stored.provenance or Provenance(Options(), 0, False, None, False)
    return provenance.until(int(stored.timeline.days(stored.counts.n_dates)) - 1)


def provenance_of(stored: Labelled) -> Provenance:
    return stored.provenance or provenance_after_array(stored)
