"""A hub's submission: the quantiles of nowcasts and forecasts, and draws, in one table of the hubverse's layout."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from mtc_fast.errors import listing, warn
from mtc_fast.reports.labelled import Labelled
from mtc_fast.results.hubverse import Round, long_quantiles, period_ends
from mtc_fast.results.selection import labels_of
from mtc_fast.uncertainty.aggregation import Aggregation

if TYPE_CHECKING:
    import polars as pl


def warn_of_summed_target(labelled: Labelled, aggregation: Aggregation, target: str | None) -> None:
    """Warn if one target stands for the sum of several features, since it more likely means one of them."""
    features = labels_of(labelled, aggregation.over_all()._replace(by=("feature",)))["features"]
    if target is not None and "feature" not in aggregation.by and len(features) > 1:
        warn(
            f"The target {target!r} is the sum of {listing(features)}. If it means one of them, keep "
            f"only that, as in --select feature={features[-1]}."
        )


def hub_table(
    labelled: Labelled,
    hub_round: Round,
    levels: Sequence[float],
    estimates: "Sequence[pl.DataFrame]",
    draws: "pl.DataFrame | None",
) -> "pl.DataFrame":
    """Join quantiles and draws into one submission table.

    Each of ``estimates`` has a column for each quantile level, and ``draws`` comes from `draws_table`.
    """
    import polars as pl

    by_output_type = {}
    if levels:
        by_output_type["quantile"] = pl.concat(long_quantiles(table, levels) for table in estimates)
    if draws is not None:
        by_output_type["sample"] = draws.rename({"sample": "output_type_id"})
    calendar = labelled.dates, period_ends(labelled), labelled.timeline.step
    parts = [hub_round.table(long, output_type, *calendar) for output_type, long in by_output_type.items()]
    if len(parts) == 1:
        return parts[0]
    # A hub with both kinds of output keeps their ids as text.
    return pl.concat(part.cast({"output_type_id": pl.String}) for part in parts)
