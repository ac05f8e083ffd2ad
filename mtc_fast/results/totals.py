"""Results with the sum over their locations added as one more location."""

import itertools
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING

import numpy as np

from mtc_fast._types import Floats
from mtc_fast.errors import InputError
from mtc_fast.reports.labelled import Labelled
from mtc_fast.results.expected import Expected
from mtc_fast.results.nowcast import Nowcast, with_location
from mtc_fast.results.selection import labels_of, rate_factors
from mtc_fast.uncertainty.aggregation import Aggregation

if TYPE_CHECKING:
    import polars as pl


def check_total(labelled: Labelled, aggregation: Aggregation, total: object, name: str = "total") -> None:
    """Refuse a label for the total that cannot stand beside the locations. ``name`` is the argument's name."""
    if total is None:
        return
    if not isinstance(total, str):
        raise InputError(f'{name} is the label of the sum over locations, such as "US", not {total!r}.')
    if "location" not in aggregation.by:
        raise InputError(f"{name} adds one more location, but by keeps none. Add location to by.")
    if total in labels_of(labelled, aggregation)["locations"]:
        raise InputError(f"{name} {total} is a {aggregation.keys[0]} already. Choose another label.")


def parts_with_total(
    parts_at: "Callable[[Aggregation], Iterable[pl.DataFrame]]", aggregation: Aggregation, total: str | None
) -> "Iterable[pl.DataFrame]":
    """Return a table's parts, and then the total's rows. The total's quantiles come from the sum's own errors."""
    import polars as pl

    parts = parts_at(aggregation)
    if total is None:
        return parts
    (sums,) = parts_at(aggregation.over_locations())
    return itertools.chain(parts, [sums.select(pl.lit(total).alias(aggregation.keys[0]), pl.all())])


def table_with_total(
    table_at: "Callable[[Aggregation], pl.DataFrame]", aggregation: Aggregation, total: str | None
) -> "pl.DataFrame":
    """Return a table with the total's rows below it."""
    import polars as pl

    return pl.concat(parts_with_total(lambda each: [table_at(each)], aggregation, total))


def nowcast_with_total(
    nowcast_at: Callable[[Aggregation], Nowcast], aggregation: Aggregation, total: str | None
) -> Nowcast:
    """Return a nowcast whose last location is the total, if ``total`` labels one."""
    nowcast = nowcast_at(aggregation)
    return nowcast if total is None else with_location(nowcast, total, nowcast_at(aggregation.over_locations()))


def draws_with_total(
    expected: Expected, n_draws: int, aggregation: Aggregation, seed: int, total: str | None
) -> Floats:
    """Return draws (draw, location, feature, date), with each draw's total as a last location if it is asked for."""
    if total is None:
        return expected.sample(n_draws, aggregation, seed)

    def as_rates(counts: Floats, own: Aggregation) -> Floats:
        factors = rate_factors(expected.fitted.labelled, own)
        return counts if factors is None else counts * factors[..., -counts.shape[-1] :]

    draws = expected.sample(n_draws, aggregation._replace(per=None), seed)
    sums = draws.sum(axis=1, keepdims=True)
    return np.concatenate([as_rates(draws, aggregation), as_rates(sums, aggregation.over_locations())], axis=1)
