"""A nowcast's table in parts, so that the command never holds a large one whole."""

from collections.abc import Collection, Iterable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

from mtc_fast.errors import thread_count
from mtc_fast.kernels.threads import threads
from mtc_fast.models.queries import Queries
from mtc_fast.results.expected import checked_quantiles
from mtc_fast.results.tails import Tail
from mtc_fast.results.totals import parts_with_total

if TYPE_CHECKING:
    import polars as pl


class Parts(NamedTuple):
    """A table as runs of rows, in order. There is at least one, and they can be read only once."""

    frames: "Iterable[pl.DataFrame]"
    whole: Collection[str] = ()  # the columns of floats that are known beforehand to hold only whole numbers


def nowcast_parts(model: Queries[Any], quantiles: Sequence[float] | None, tail: Tail, **groups: Any) -> Parts:
    """Return the rows of ``model.nowcast(quantiles, tail=tail, **groups).to_frame()``. Any refusal comes at once."""
    aggregation = model._aggregation(**groups)
    levels = checked_quantiles(quantiles)
    with threads(thread_count(model.n_jobs)):
        expected = model._expected()
        factors = model._tail(tail)
        frames = parts_with_total(partial(expected.nowcast_parts, levels, tail=factors), aggregation, groups["total"])
    return Parts(frames, expected.whole_columns(levels, aggregation, factors))
