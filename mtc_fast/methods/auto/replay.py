"""The backtest on a sample of locations: the candidates' past errors, and what jumps and missed releases brought."""

from typing import NamedTuple

import numpy as np

from mtc_fast._types import TINY, Array, Bools, Floats, Ints
from mtc_fast.counts.blocked import BlockedCounts
from mtc_fast.counts.counts import Counts
from mtc_fast.development.gaps import final_totals, usual_shares
from mtc_fast.kernels.auto.candidates import jump_adjustment
from mtc_fast.kernels.auto.errors import error_products
from mtc_fast.kernels.auto.tiles import (
    CHANCE,
    DROP,
    JUMPED,
    MISSED,
    N_CANDIDATES,
    NOTHING,
    OVERDUE,
    RISE,
    SURGE,
    Weights,
)
from mtc_fast.kernels.lanes import SLIGHT, along_lanes
from mtc_fast.kernels.threads import count_blocks
from mtc_fast.methods.auto.candidates import NAMES, Candidates
from mtc_fast.methods.auto.summary import feature_units
from mtc_fast.methods.auto.weights import PRIOR, best_weights, usual_square
from mtc_fast.uncertainty.quantiles import fitted_horizons

_N_EVENTS = 3
# In the errors that features lend each other, none counts as more than this multiple of another.
_MOST_OUTWEIGHED = 10.0
# A squared error weighs by the inverse root of what was expected, which counts as at least this share of the mean.
_LEAST_EXPECTED = 0.3
# The weights are learned anew at intervals of this many origins, counted back from the present.
# The origins between keep the weights that were learned last.
_RELEARNING = 4


class Evidence(NamedTuple):
    """Sums over past origins, in which an error counts by the share of its outcome that is known."""

    products: Floats  # (fitted horizon, feature, candidate, candidate), as from `error_products`
    n_origins: Floats  # by fitted horizon: the effective number of origins
    realised: Floats  # (event, feature): the sum of each expected adjustment times what the event brought
    past_adjustments: Floats  # (event, feature): the sum of the squared expected adjustments

    def plus(self, other: "Evidence") -> "Evidence":
        return Evidence._make(map(np.add, self, other))


class ExpectedAdjustments(NamedTuple):
    """The jumps and missed releases at all origins, as a sparse list, with what gives their expected adjustments."""

    cells: Ints  # (4, entry): the origin, fitted horizon, feature and location of each
    events: Ints  # by entry: RISE, DROP or MISSED
    kinds: Floats  # (kind, entry): the estimates from which its expected adjustment follows

    @classmethod
    def of(cls, kinds: Array, is_missed: Bools) -> "ExpectedAdjustments":
        """List the jumps and missed releases among the estimates, except where a whole feature missed its release.

        ``kinds`` is (kind, origin, fitted horizon, feature, location), and ``is_missed`` is (origin, feature).
        """
        has_missed = (kinds[CHANCE] < 1) & ~is_missed[:, None, :, None]
        has_jumped = (kinds[JUMPED] != 0) & (kinds[CHANCE] == 1)
        cells = np.nonzero(has_missed | has_jumped)
        own = kinds.reshape(len(kinds), -1)[:, (has_missed | has_jumped).ravel()].astype(np.float64)
        return cls(np.array(cells), np.select([own[CHANCE] < 1, own[JUMPED] > 0], [MISSED, RISE], DROP), own)

    def at(self, origins: slice) -> "ExpectedAdjustments":
        """Keep the entries of some origins, and count the origins from the first of them."""
        kept = slice(*np.searchsorted(self.cells[0], [origins.start, origins.stop]))
        return ExpectedAdjustments(
            self.cells[:, kept] - [[origins.start], [0], [0], [0]], self.events[kept], self.kinds[:, kept]
        )

    def products_and_squares(self, weights: Floats, arrivals: Array, actual: Array, known: Floats) -> Floats:
        """Give the sums (2, event, feature) that regress what the events brought on their expected adjustments.

        They are `Evidence.realised` and `Evidence.past_adjustments`. ``weights`` is (origin, candidate, feature, fitted
        horizon). A jump is compared with the share of its adjustment that could have come by now. Missed releases bring
        nearly all at once or nothing, so they are compared with the whole.
        """
        origin, horizon, feature, _ = cells = tuple(self.cells)
        own_weights = weights[origin, :, feature, horizon].T
        blend = (own_weights * self.kinds[:N_CANDIDATES]).sum(axis=0)
        is_after_miss = self.events == MISSED
        of_jump = jump_adjustment(self.kinds[JUMPED], self.kinds[SURGE], blend, own_weights[NOTHING])
        amounts = np.where(is_after_miss, self.kinds[CHANCE] * (blend + self.kinds[OVERDUE]), of_jump)
        share = known[origin, horizon]
        brought = np.where(is_after_miss, actual[cells], arrivals[cells] - share * blend)
        due = np.where(is_after_miss, amounts, share * amounts)
        n_features = actual.shape[2]
        bins = self.events * n_features + feature
        sums = [np.bincount(bins, share * amounts * each, _N_EVENTS * n_features) for each in (brought, due)]
        return np.reshape(sums, (2, _N_EVENTS, n_features))


def _by_feature_first(values: Array, n_features: int) -> Array:
    """View a last axis of series as the two axes (feature, location)."""
    return values.reshape((*values.shape[:-1], -1, n_features)).swapaxes(-1, -2)


def _precision(kinds: Array) -> Array:
    """Give the weight of each error, which falls with the square root of the expected amount.

    It is 0 after an upward jump or a missed release, where the candidates saw other counts than were reported.
    """
    expected = np.abs(kinds[NOTHING + 1 : N_CANDIDATES]).mean(axis=0)
    precision = 1 / np.sqrt(expected / (expected.mean(axis=-1, keepdims=True) + SLIGHT) + _LEAST_EXPECTED)
    precision[(kinds[JUMPED] > 0) | (kinds[CHANCE] < 1)] = 0
    return np.ascontiguousarray(precision)


def _filled(counts: Counts) -> Array:
    """Give the cells (date, delay, series), with the chain ladder's estimates in the unknown ones.

    As zeros, they would make every candidate seem too high.
    """
    cells = counts.cells()
    series, columns = counts.unknown_cells
    if not series.size:
        return cells
    dates, delays = counts.columns[:, columns]
    shares = np.tile(usual_shares(BlockedCounts.whole(counts)), counts.n_locations)
    known = counts.arrived @ shares
    np.subtract.at(known, (dates, series), shares[delays, series])
    cells[dates, delays, series] = final_totals(counts.totals, known)[dates, series] * shares[delays, series]
    return cells


class Backtest(NamedTuple):
    """The sample's estimates at every origin, oldest first, and what has come since."""

    ages: Ints  # by origin
    kinds: Array  # (origin, kind, horizon, feature, location): every kind of estimate
    is_missed: Bools  # (origin, feature): whether the whole feature missed that release
    estimates: Array  # (origin, fitted horizon, feature, candidate, location): the candidates alone
    precision: Array  # (origin, fitted horizon, feature, location): the weight of each error
    adjustments: ExpectedAdjustments
    late: Array  # (date's age, delay, feature, location): what has come after that delay
    scales: Floats  # (2, feature): each feature's unit, and its noise floor

    @classmethod
    def of(cls, candidates: Candidates) -> "Backtest":
        summary = candidates.summary
        sample = summary.sample
        ages = candidates.origins.ages
        kinds = _by_feature_first(candidates.of_sample(), sample.n_features)
        fitted = np.ascontiguousarray(kinds[:, :, fitted_horizons(sample.max_delay)].swapaxes(0, 1))
        is_missed = summary.events.is_missed[summary.steps_at(ages)]

        cells = _by_feature_first(_filled(sample.last(int(ages[0]) + sample.max_delay))[::-1], sample.n_features)
        late = np.zeros(cells.shape, np.float32)
        for delay in range(sample.max_delay - 1, -1, -1):
            np.add(late[:, delay + 1], cells[:, delay + 1], out=late[:, delay])

        units = feature_units(np.abs(summary.sums.running[:, -1]).sum(axis=0), _MOST_OUTWEIGHED)
        return cls(
            ages=ages,
            kinds=kinds,
            is_missed=is_missed,
            estimates=np.ascontiguousarray(np.moveaxis(fitted[:N_CANDIDATES], 0, 3)),
            precision=_precision(fitted),
            adjustments=ExpectedAdjustments.of(fitted, is_missed),
            late=late,
            scales=np.array([units, summary.noise_floor]),
        )

    def still_expected(self, now: int) -> Array:
        """Give what the origin ``now`` still expects (horizon, feature, location), by the candidates' prior weights.

        A last horizon of zeros stands for complete dates. A series that has missed releases without its whole feature
        gets 0 too, and so is judged by what it has brought.
        """
        kinds = self.kinds[now]
        still = np.tensordot(PRIOR.astype(np.float32), kinds[:N_CANDIDATES], 1) + kinds[OVERDUE]
        still[(kinds[CHANCE] < 1) & ~self.is_missed[now, :, None]] = 0
        return np.concatenate([still, np.zeros_like(still[:1])])

    def evidence(self, origins: slice, now: int, still: Array, weights: Floats) -> Evidence:
        """Score some earlier origins by what was known at the origin ``now``. ``weights`` are those of all origins.

        A date that is not yet complete is scored with what is ``still`` expected of it, by the share that has come. An
        origin's squared errors are divided by the root of their size, so that no bad week decides everything.
        """
        max_delay = len(still) - 1
        fitted = fitted_horizons(max_delay)
        dates = self.ages[origins, None] + fitted
        horizons = np.minimum(dates - self.ages[now], max_delay)
        arrivals = self.late[dates, fitted] - self.late[dates, horizons]
        actual = arrivals + still[horizons]
        units = self.scales[0]
        volumes = np.abs(still).sum(axis=2, dtype=np.float64) @ (1 / units)
        left = np.maximum.accumulate(volumes[::-1])[::-1]
        known = 1 - left[horizons] / (left[fitted] + TINY)

        estimates = self.estimates[origins]
        products = np.empty((*estimates.shape[:3], N_CANDIDATES + 1, N_CANDIDATES + 1))
        n_blocks = count_blocks(estimates.size * N_CANDIDATES * 4, known.size)
        error_products(n_blocks, estimates, actual, self.precision[origins], self.scales, products)
        usual = usual_square(np.einsum("okfcc,f->oc", products[..., :-1, :-1], units**-2.0))
        known *= (usual > 0)[:, None]
        weighed = np.einsum("ok,okfcd->kfcd", known / (usual[:, None] ** 0.25 + TINY), products)
        sums = self.adjustments.at(origins).products_and_squares(weights[origins][..., fitted], arrivals, actual, known)
        return Evidence(weighed, known.sum(axis=0), *sums)


def learn_weights(candidates: Candidates, is_strided: bool) -> tuple[Floats, Weights]:
    """Learn the candidates' weights at each origin, from the errors that were known by then.

    Returns the present weights (candidate, feature, horizon), and those of all origins with the events' credits. If the
    dates are several steps apart, the chain ladder has all weight: the others would take the steps between for zeros.
    """
    backtest = Backtest.of(candidates)
    summary = candidates.summary
    ages = backtest.ages
    n_origins, _, max_delay, n_features, _ = backtest.kinds.shape
    prior = 1.0 * (np.array(NAMES) == "chain ladder") if is_strided else PRIOR
    weights = np.tile(prior[:, None, None], (n_origins, 1, n_features, max_delay))
    credits, past_adjustments = np.zeros((2, n_origins, _N_EVENTS, n_features))

    settled = None  # the evidence of origins whose dates are all complete, which no later release changes
    n_settled = 0
    for now in () if is_strided else range(n_origins - 1, 0, -_RELEARNING)[::-1]:
        still = backtest.still_expected(now)
        n_complete = int(np.count_nonzero(ages >= ages[now] + max_delay))
        complete = backtest.evidence(slice(n_settled, n_complete), now, still, weights)
        settled = complete if settled is None else settled.plus(complete)
        n_settled = n_complete
        evidence = settled.plus(backtest.evidence(slice(n_settled, now), now, still, weights))
        n_errors = evidence.n_origins * np.sqrt(summary.sample.n_series)
        found = best_weights(evidence.products, n_errors, backtest.scales[0], summary.sparsity, weights[now].T)
        weights[now:] = found.T
        credits[now:] = evidence.realised / (evidence.past_adjustments + TINY)
        past_adjustments[now:] = np.sqrt(evidence.past_adjustments)
    return weights[-1], Weights(*map(along_lanes, (weights.swapaxes(2, 3), credits, past_adjustments)))
