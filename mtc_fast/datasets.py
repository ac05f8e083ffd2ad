"""Simulated data."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from mtc_fast._types import Floats, Ints, Sparse
from mtc_fast.counts.limits import check_size
from mtc_fast.errors import InputError, generator, whole_number
from mtc_fast.reports import Reports

__all__ = ["SimulatedClaims", "simulate_claims"]

_COUNTIES_PER_REGION = 60
_CHUNK_CELLS = 1 << 20


@dataclass(frozen=True, repr=False, eq=False)
class SimulatedClaims:
    """Simulated weekly claims, as `simulate_claims` returns them.

    Attributes
    ----------
    counts : ndarray of shape (location, feature, date, delay)
        Every increment, including those that are not yet reported.
    graph : scipy.sparse.csr_array of shape (location, location)
        The symmetric adjacency matrix of the locations.
    reports : Reports
        The counts that are known on the last date.
    totals : ndarray of shape (location, feature, date)
        The final totals, against which to score a nowcast.

    Examples
    --------
    >>> simulate_claims((5, 2, 30, 4)).totals.shape
    (5, 2, 30)
    """

    counts: Ints
    graph: Sparse

    @cached_property
    def reports(self) -> Reports:
        """The counts that are known on the last date, with labelled counties and claim types."""
        counties = [f"county {n + 1:04}" for n in range(self.counts.shape[0])]
        return Reports.from_array(
            self.counts, counties, [f"claim type {n + 1:02}" for n in range(self.counts.shape[1])]
        )

    @cached_property
    def totals(self) -> Ints:
        """The final totals over all delays, as (location, feature, date)."""
        return self.counts.sum(axis=3)


def _map(n_counties: int) -> tuple[Sparse, Ints]:
    """Return the adjacency matrix of counties on a triangular grid, and the square region of each county."""
    width = math.isqrt(n_counties - 1) + 1
    county = np.arange(n_counties)
    row, column = np.divmod(county, width)
    inner = county[column + 1 < width]
    ends = np.concatenate([[inner, inner + 1], [county, county + width], [inner, inner + width + 1]], axis=1)
    ends = ends[:, ends[1] < n_counties]
    upper = scipy.sparse.csr_array((np.ones(ends.shape[1]), tuple(ends)), (n_counties, n_counties))
    side = math.isqrt(_COUNTIES_PER_REGION)
    return upper + upper.T, np.unique(row // side * width + column // side, return_inverse=True)[1]


def _field(graph: Sparse, rng: np.random.Generator, n_fields: int) -> Floats:
    """Draw spatially correlated noise of unit variance, as (county, field), by averaging over neighbours."""
    field = rng.normal(size=(graph.shape[0], n_fields))
    for _ in range(4):
        field = (field + graph @ field) / (1 + graph.sum(axis=1))[:, None]
    return field / np.sqrt((field**2).mean(axis=0))


def _levels(shape: tuple[int, ...], graph: Sparse, rng: np.random.Generator) -> Floats:
    """Draw the series' mean levels, as (county, feature, date).

    Each is the series' size times a season, regional waves and a random drift of its own.
    """
    n_counties, n_features, n_dates = shape[:3]
    sizes = 0.8 * _field(graph, rng, 1) + 1.25 * rng.normal(size=(n_counties, 1))
    series = sizes + rng.normal(0, 0.9, n_features) + 0.25 * _field(graph, rng, n_features)
    phases = 2 * np.pi * (np.arange(n_dates) / 52 + rng.uniform(size=(n_features, 1)))
    logs = series[..., None] + rng.uniform(0.05, 0.5, (n_features, 1)) * np.sin(phases)
    logs += 0.02 * _field(graph, rng, n_dates).cumsum(axis=1)[:, None]
    logs += 0.02 * rng.normal(size=logs.shape).cumsum(axis=2)
    return np.exp(logs) * rng.gamma(200, 1 / 200, logs.shape)


def _delays(shape: tuple[int, ...], regions: Ints, rng: np.random.Generator) -> Floats:
    """Draw gamma-shaped delay distributions, as (county, feature, delay).

    Their pace differs by region, feature and county.
    """
    n_counties, n_features, _, n_delays = shape
    pace = rng.normal(0, 0.25, int(regions.max()) + 1)[regions, None] + rng.normal(0, 0.15, n_features)
    pace += rng.normal(0, 0.08, (n_counties, 1))
    lateness = (np.arange(n_delays) + 0.5) / (0.13 * n_delays * np.exp(pace))[..., None]
    shares = lateness**0.6 * np.exp(-lateness)
    return shares / shares.sum(axis=2, keepdims=True)


def _scale_for(density: float, rates: Floats) -> float:
    """Find by bisection the multiple of ``rates`` at which the share ``density`` of Poisson counts is nonzero."""
    low = -40.0
    high = 40.0
    for _ in range(40):
        middle = (low + high) / 2
        low, high = (middle, high) if -np.expm1(-rates * math.exp(middle)).mean() < density else (low, middle)
    return math.exp(low)


def simulate_claims(
    shape: tuple[int, int, int, int] = (3027, 22, 52, 12),
    random_state: int | np.random.Generator | None = 0,
    *,
    density: float = 0.53,
) -> SimulatedClaims:
    """Simulate weekly claims, by default with the size and density of the paper's private claims data.

    County sizes are heavy-tailed, delays differ by region, counts are overdispersed, and each series drifts on
    its own, so that the tensor is not exactly low-rank.

    Parameters
    ----------
    shape : tuple of four int
        The numbers of locations, features, dates and delays.
    random_state : int, numpy.random.Generator or None
        The seed or source of the random numbers. None gives different claims each time.
    density : float
        The expected share of nonzero cells, strictly between 0 and 1.

    Returns
    -------
    claims : SimulatedClaims
        The reports so far, and the final totals that they lead to.

    Raises
    ------
    InputError
        If an argument is invalid, or the shape is past the limits on size.

    Examples
    --------
    >>> simulate_claims((40, 3, 20, 4)).reports.shape
    (40, 3, 20, 4)
    """
    if np.shape(shape) != (4,) or not 0 < density < 1:
        raise InputError(f"Give four lengths and a density between 0 and 1, not {shape} and {density}.")
    n_counties, n_features, n_dates, n_delays = (whole_number("Each length", size, 1) for size in shape)
    check_size(n_counties * n_features, n_dates, n_delays)
    rng = generator(random_state)
    graph, regions = _map(n_counties)
    levels = _levels(shape, graph, rng)
    delays = _delays(shape, regions, rng)
    county, feature, date, delay = rng.integers(0, shape, (50_000, 4)).T
    levels *= _scale_for(density, levels[county, feature, date] * delays[county, feature, delay])
    counts = np.empty(shape, np.int32)
    height = max(1, _CHUNK_CELLS // (n_features * n_dates * n_delays))
    for first in range(0, n_counties, height):
        rows = slice(first, first + height)
        rates = levels[rows, :, :, None] * delays[rows, :, None, :]
        batches = rng.gamma(100, 1 / 100, (len(rates), 1, n_dates, n_delays))  # shared by a county's features
        counts[rows] = rng.poisson(np.minimum(rates * batches, 1e9))
    return SimulatedClaims(counts, graph)
