"""The inputs and the workspace of the candidates' kernel. Sixteen series make a tile."""

from typing import NamedTuple

import numpy as np

from mtc_fast._types import Array, Floats, Ints
from mtc_fast.kernels.lanes import WIDTH, LaneArray, lanes_of
from mtc_fast.kernels.policy import helper

#: The number of components of the CP model.
RANK = 8
#: The kinds of estimate, of which the candidates come first.
NOTHING, POOLED_LADDER, OWN_LADDER, CAPE_COD, CORRECTED_MODEL, SHARE_OF_TOTAL = range(6)
N_CANDIDATES = 6
#: What a date would bring if its jump were a surge, and what its missed releases held.
SURGE, OVERDUE = range(N_CANDIDATES, N_CANDIDATES + 2)
N_AMOUNTS = N_CANDIDATES + 2
#: JUMPED is how clear a jump is, up to 1 for a rise and -1 for a drop.
#: CHANCE is the chance that missed releases come in time, and 1 if none was missed.
JUMPED, CHANCE = range(N_AMOUNTS, N_AMOUNTS + 2)
N_KINDS = N_AMOUNTS + 2
#: The events whose expected adjustments are credited by what earlier events of their kind brought.
RISE, DROP, MISSED = range(3)
#: The model's sums for each horizon. NEARBY is over what nearby dates have so far.
#: LATE is over the delays that the horizon awaits, on the dates of the chain ladder's window that have reached them.
#: TO_COME is over the date's own delays to come. ALL_DELAYS is like LATE for all delays, and the same at each horizon.
NEARBY, LATE, TO_COME, ALL_DELAYS = range(4)


class Shared(NamedTuple):
    """The inputs that all locations share, by origin. Each last axis of features comes from `along_lanes`."""

    ages: Ints  # by origin, oldest first: the steps by which it lies before the last date
    feature: Array  # (origin, component, feature): the feature factor
    date: Array  # (origin, horizon, component): the date factor, as far back as any sum looks
    delay: Array  # (origin, delay, component): the delay factor
    sums: Array  # (origin, sum, horizon, component): the model's sums, from NEARBY to ALL_DELAYS
    priors: Array  # (origin, sum, horizon, feature): added to both sides of a ratio of observed to modelled counts
    ratios: Array  # (origin, delay from 1 up, feature): the pooled development ratios
    is_blank: Array  # (origin, horizon, feature): 1 if nothing is ever known at that age
    steadiness: Array  # (origin, horizon, feature): 1 if the known share never varies, and 0 if it is erratic
    per_count: Array  # (origin, horizon, feature): what is to come of the feature, for each of its recent counts
    is_missed: Array  # (origin, feature): 1 if the whole feature missed that release
    trend: Floats  # by origin: a date's size over that of the one before
    chances: Array  # (whether the whole feature missed them, releases missed, horizon): the values of CHANCE
    noise_floor: Array  # (1, feature): an amount that chance alone may bring
    smallest_changes: Array  # (1, feature): the smallest nonzero change, which for most counts is 1
    sparsity: Array  # (1, feature): the share of empty dates in the series that have any count
    memory: Floats  # by horizon: a date's weight in a location's share of its feature
    nearness: float  # a date's weight relative to one that is a step nearer, for the model
    cape_cod_nearness: float  # the same for Cape Cod
    ladder_window: int  # the number of dates from which a series' own ratios are taken
    n_features: int

    def at(self, origins: slice) -> "Shared":
        """Keep some of the origins. The fields that go by origin are those before ``chances``."""
        by_origin = self._fields[: self._fields.index("chances")]
        return self._replace(**{name: getattr(self, name)[origins] for name in by_origin})


class Weights(NamedTuple):
    """The blend's weights and the events' credits, by origin. Each last axis of features comes from `along_lanes`."""

    candidates: Array  # (origin, candidate, horizon, feature)
    credits: Array  # (origin, event, feature): the share of past expected adjustments that came true
    past_adjustments: Array  # (origin, event, feature): the root of the sum of squares of those adjustments

    @classmethod
    def none(cls) -> "Weights":
        """Give weights for no origin, with which the kernel gives every kind of estimate in place of their blend."""
        return cls(np.zeros((0, 0, 0, 0), np.float32), np.zeros((0, 0, 0), np.float32), np.zeros((0, 0, 0), np.float32))

    def at(self, origins: slice) -> "Weights":
        return Weights._make(each[origins] for each in self)


class Strip(NamedTuple):
    """A run of tiles, with the inputs for all series of their block. A block begins at a location's first feature."""

    first: int  # the index of the first tile in its block
    cells: Array  # (tile, date, delay, lane): the counts, with what gaps hold
    marks: Array  # the marks of the gaps, likewise. It has no tiles if there are no gaps
    missed: Array  # (origin, series): the releases that each has missed in a row
    records: Array  # (1, series): each one's largest absolute total
    factor: Array  # (origin, location, component): the location factor
    sizes: Array  # by location, relative to the mean


class Workspace(NamedTuple):
    """The scratch arrays for one tile. A kernel is given the arrays, and works in the views that `viewed` makes."""

    running: LaneArray  # (date, delay): the running totals
    timely: LaneArray  # (date, delay): the counts outside gaps
    before: LaneArray  # (date, delay): the running total before, where the pair of delays is certain
    added: LaneArray  # (date, delay): what that delay added, likewise
    row: LaneArray  # by component: the location's factor times the feature's, and then the location's size
    totals: LaneArray  # by horizon: the totals so far, with the model in gaps and without the excess of a jump
    whole: LaneArray  # by horizon: the same with that excess
    pooled: LaneArray  # by horizon: the pooled chain ladder's final total over the running one
    own: LaneArray  # likewise, by the series' own ratios
    is_blank: LaneArray  # by horizon: 1 where an empty date says nothing
    values: LaneArray  # by horizon: what is to be summed over nearby dates
    nearby: LaneArray  # by horizon: such sums
    volumes: LaneArray  # by horizon: the exposure that Cape Cod takes to be used up
    by_record: LaneArray  # by horizon: what is to come by the series' own chain ladder on complete dates
    reaches: LaneArray  # by horizon: how far from that a blend may be
    imputed: LaneArray  # by delay: the model's sum over the gaps of the chain ladder's window
    modelled: LaneArray  # (sum, horizon): the model's sums, from NEARBY to ALL_DELAYS
    estimates: LaneArray  # (kind, horizon): the results, from NOTHING to CHANCE


def workspace_for(n_dates: int, n_delays: int, n_recent: int) -> Workspace:
    """Allocate the workspace for a tile of ``n_dates`` dates, of which the sums look at the last ``n_recent``."""
    n_horizons = n_delays - 1
    shapes = {
        **dict.fromkeys(["running", "timely", "before", "added"], (n_dates, n_delays)),
        **dict.fromkeys(["totals", "whole", "values"], (n_recent,)),
        **dict.fromkeys(["pooled", "own", "is_blank", "nearby", "volumes", "by_record", "reaches"], (n_horizons,)),
        "row": (RANK + 1,),
        "imputed": (n_delays,),
        "modelled": (ALL_DELAYS + 1, n_horizons),
        "estimates": (N_KINDS, n_horizons),
    }
    return Workspace(**{name: np.zeros((*shape, WIDTH), np.float32) for name, shape in shapes.items()})


@helper
def viewed(workspace: Workspace) -> Workspace:
    """View each array of a workspace as an array of vectors, with one lane for each series."""
    return Workspace(
        lanes_of(workspace.running, 0),
        lanes_of(workspace.timely, 0),
        lanes_of(workspace.before, 0),
        lanes_of(workspace.added, 0),
        lanes_of(workspace.row, 0),
        lanes_of(workspace.totals, 0),
        lanes_of(workspace.whole, 0),
        lanes_of(workspace.pooled, 0),
        lanes_of(workspace.own, 0),
        lanes_of(workspace.is_blank, 0),
        lanes_of(workspace.values, 0),
        lanes_of(workspace.nearby, 0),
        lanes_of(workspace.volumes, 0),
        lanes_of(workspace.by_record, 0),
        lanes_of(workspace.reaches, 0),
        lanes_of(workspace.imputed, 0),
        lanes_of(workspace.modelled, 0),
        lanes_of(workspace.estimates, 0),
    )
