"""What the candidates' kernel is given, and what it works in. Sixteen series make a tile."""

from typing import NamedTuple

import numpy as np

from mtc_fast._types import Array, Floats, Ints
from mtc_fast.kernels.lanes import WIDTH, LaneArray, lanes_of
from mtc_fast.kernels.policy import helper

#: The components of the CP model.
RANK = 8
#: The kinds of estimate, of which the candidates come first.
NOTHING, POOLED_LADDER, OWN_LADDER, CAPE_COD, CORRECTED_MODEL, SHARE_OF_TOTAL = range(6)
N_CANDIDATES = 6
#: What a date would bring if its jump were a surge, and what its missed releases held.
SURGE, OVERDUE = range(N_CANDIDATES, N_CANDIDATES + 2)
N_AMOUNTS = N_CANDIDATES + 2
#: How clear a jump is, up to 1 for a rise and -1 for a drop. And the chance that what was missed comes in time, which
#: is 1 if nothing was.
JUMPED, CHANCE = range(N_AMOUNTS, N_AMOUNTS + 2)
N_KINDS = N_AMOUNTS + 2
#: The events whose promises are credited by what earlier ones brought.
RISE, DROP, MISSED = range(3)
#: The model's sums for each horizon: over nearby dates so far, over the delays that it awaits on other dates, and over
#: what is to come. The one over all delays on those dates is the same for every horizon.
NEARBY, LATE, TO_COME, ALL_DELAYS = range(4)


class Shared(NamedTuple):
    """What all locations share, by origin. `along_lanes` has made each last axis that stands for the feature."""

    ages: Ints  # by origin, oldest first: the steps by which it lies before the last date
    feature: Array  # (origin, component, feature)
    date: Array  # (origin, horizon, component), as far back as any sum looks
    delay: Array  # (origin, delay, component)
    sums: Array  # (origin, sum, horizon, component)
    priors: Array  # (origin, sum, horizon, feature): added to both sides of a ratio of observed to modelled counts
    ratios: Array  # (origin, delay from 1 up, feature): the pooled development ratios
    is_blank: Array  # (origin, horizon, feature): 1 if nothing is ever known at that age
    steadiness: Array  # (origin, horizon, feature): 1 if the share that is known never varies, and 0 if it is wild
    per_count: Array  # (origin, horizon, feature): what is to come of the feature, for each of its recent counts
    is_missed: Array  # (origin, feature): 1 if the whole feature's release is
    trend: Floats  # by origin: a date's size over that of the one before
    chances: Array  # (whether the whole feature is silent, releases missed, horizon)
    noise_floor: Array  # (1, feature): an amount that chance alone may bring
    sparsity: Array  # (1, feature): the share of empty dates in the series that have any count
    memory: Floats  # by horizon: a date's weight in a location's share of its feature
    nearness: float  # a date's weight relative to one that is a step nearer, for the model
    cape_cod_nearness: float
    ladder_window: int
    n_features: int

    def at(self, origins: slice) -> "Shared":
        """Keep some of the origins. The fields that go by origin are those before the chances."""
        by_origin = self._fields[: self._fields.index("chances")]
        return self._replace(**{name: getattr(self, name)[origins] for name in by_origin})


class Weights(NamedTuple):
    """With the feature along the lanes. For no origins at all, the kinds are given in place of their blend."""

    candidates: Array  # (origin, candidate, horizon, feature)
    credits: Array  # (origin, event, feature): the share of past promises that was kept
    past_adjustments: Array  # (origin, event, feature): the root of the sum of their squares

    @classmethod
    def none(cls) -> "Weights":
        return cls(np.zeros((0, 0, 0, 0), np.float32), np.zeros((0, 0, 0), np.float32), np.zeros((0, 0, 0), np.float32))

    def at(self, origins: slice) -> "Weights":
        return Weights._make(each[origins] for each in self)


class Strip(NamedTuple):
    """A run of tiles, and what is known of the series of their block, which begins with a location."""

    first: int  # tile
    cells: Array  # (tile, date, delay, lane), with what gaps hold
    marks: Array  # of the gaps, likewise. It has no tiles if there are none
    missed: Array  # (origin, series): the releases that each has missed in a row
    records: Array  # (1, series): the size of each one's largest total
    factor: Array  # (origin, location, component)
    sizes: Array  # by location, relative to the mean


class Workspace(NamedTuple):
    """For one tile's sums. A kernel is given its arrays, and works in the views that `viewed` makes of them."""

    running: LaneArray  # (date, delay): the running totals
    timely: LaneArray  # (date, delay): the counts outside gaps
    before: LaneArray  # (date, delay): the running total before, where the pair of delays is certain
    added: LaneArray  # (date, delay): what it added, likewise
    row: LaneArray  # by component: the location's factor times the feature's, and then the location's size
    totals: LaneArray  # by horizon: with the model in gaps, and without the excess of a jump
    whole: LaneArray  # by horizon: with that excess
    pooled: LaneArray  # by horizon: the pooled chain ladder's final total over the running one
    own: LaneArray  # likewise, by the series' own ratios
    is_blank: LaneArray  # by horizon: 1 where an empty date says nothing
    values: LaneArray  # by horizon: what is to be summed over nearby dates
    nearby: LaneArray  # by horizon: such sums
    volumes: LaneArray  # by horizon: the exposure that Cape Cod takes to be used up
    imputed: LaneArray  # by delay: the model's sum over the gaps of the chain ladder's window
    modelled: LaneArray  # (sum, horizon)
    estimates: LaneArray  # (kind, horizon)


def workspace_for(n_dates: int, n_delays: int, n_recent: int) -> Workspace:
    n_horizons = n_delays - 1
    shapes = {
        **dict.fromkeys(["running", "timely", "before", "added"], (n_dates, n_delays)),
        **dict.fromkeys(["totals", "whole", "values"], (n_recent,)),
        **dict.fromkeys(["pooled", "own", "is_blank", "nearby", "volumes"], (n_horizons,)),
        "row": (RANK + 1,),
        "imputed": (n_delays,),
        "modelled": (ALL_DELAYS + 1, n_horizons),
        "estimates": (N_KINDS, n_horizons),
    }
    return Workspace(**{name: np.zeros((*shape, WIDTH), np.float32) for name, shape in shapes.items()})


@helper
def viewed(workspace: Workspace) -> Workspace:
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
        lanes_of(workspace.imputed, 0),
        lanes_of(workspace.modelled, 0),
        lanes_of(workspace.estimates, 0),
    )
