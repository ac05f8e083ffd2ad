"""What a later delivery needs to know about those before it."""

from collections.abc import Mapping
from typing import NamedTuple

from mtc_fast._types import Ints
from mtc_fast.blocks.blocks import Blocks
from mtc_fast.reports.options import Options
from mtc_fast.reports.releases import Releases
from mtc_fast.reports.totals import Totals


class Provenance(NamedTuple):
    """The record of how the counts were read, which the next delivery continues from."""

    options: Options
    last_report: int  # the day number of the latest report
    aggregated: bool  # whether reference dates fall between steps
    totals: Blocks[Totals] | None  # the latest running totals, if the last delivery held such totals
    declared: bool  # whether the kind of count, running totals or increments, is known and not guessed
    #: (location, feature): the day on which each series brought its history, or `ALWAYS`. None if none did.
    joined: Ints | None = None
    #: What arrived after max_delay, as a share of all counts. None if the table did not reach so far.
    late_share: float | None = None
    #: Whether its running totals list every date at each release, or None if they have shown neither.
    is_full: bool | None = None
    #: The longest delay that its running totals are taken to list.
    depth: int = 0
    #: The number of latest steps whose own dates no table has listed.
    n_unlisted: int = 0
    #: The number of delays after max_delay that tables have listed, if nothing came at any of them.
    n_flat_delays: int = 0
    #: The releases of all deliveries so far.
    releases: Releases = Releases()
    #: The months by which each valuation follows its report day: 12 for ages such as 15, 27, 39.
    months_late: int = 0
    #: The strata that are summed over, if they are few, and whether each was a regular part of the latest releases.
    strata: Mapping[str, bool] = {}
    #: The name of the latest delivery's one column of counts, or "" if it had none or several.
    counted: str = ""

    def until(self, day: int) -> "Provenance":
        """Return the provenance of the counts as they stood on ``day``, which is the last day of a step."""
        return self._replace(last_report=day, totals=None, strata={}, releases=self.releases.until(day))
