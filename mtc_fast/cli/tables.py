"""The table that a command's options ask for."""

from argparse import Namespace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mtc_fast.backtest import LEVELS
from mtc_fast.counts.counts import Shaped
from mtc_fast.counts.limits import check_memory
from mtc_fast.errors import InputError, whole_number
from mtc_fast.models.base import Model
from mtc_fast.models.hubverse import Round, period_ends
from mtc_fast.models.remarks import checked_tail
from mtc_fast.models.results import checked_quantiles
from mtc_fast.reports import unwrap
from mtc_fast.uncertainty.levels import Level

if TYPE_CHECKING:
    import polars as pl

# A row of draws with its labels, and the copy that sorting it takes.
_BYTES_A_ROW = 150


def keys(arguments: Namespace) -> list[str] | None:
    return None if arguments.by is None else [key for key in arguments.by if key != "none"]


def _tail(text: str | None) -> float | str:
    try:
        return checked_tail(1.0 if text is None else float(text))
    except ValueError:
        return checked_tail(text)


class Request(NamedTuple):
    by: list[str] | None
    window: int
    quantiles: tuple[float, ...]
    samples: int | None
    seed: int
    outstanding: bool
    tail: float | str
    hub: Round | None

    @classmethod
    def checked(cls, arguments: Namespace) -> "Request":
        """Before any work is done."""
        hub = Round(arguments.round_date, arguments.horizons, arguments.target)
        hubverse = arguments.format == "hubverse"
        samples = None if arguments.samples is None else whole_number("--samples", arguments.samples, 1)
        clashes = {
            "--round-date, --horizons and --target belong to --format hubverse. Add that.": hub != Round()
            and not hubverse,
            "--tail belongs to --outstanding. Add that.": arguments.tail and not arguments.outstanding,
            "--outstanding sums over all dates, and so takes no --window, --samples or --format. Leave those out.": (
                arguments.outstanding and (arguments.window != 1 or samples or hubverse)
            ),
            "Draws and quantiles share a table only with --format hubverse. Add that, or leave one out.": (
                samples and arguments.quantiles and not hubverse
            ),
        }
        if clash := next((message for message, holds in clashes.items() if holds), None):
            raise InputError(clash)
        quantiles = checked_quantiles(arguments.quantiles or (LEVELS if hubverse and not samples else None))
        seed = whole_number("--seed", arguments.seed, 0)
        tail = _tail(arguments.tail)
        return cls(
            keys(arguments),
            arguments.window,
            quantiles,
            samples,
            seed,
            arguments.outstanding,
            tail,
            hub if hubverse else None,
        )

    def check_fits(self, counts: Shaped) -> None:
        groups = Level.checked(counts, self.by, self.window).shape(counts.n_locations)
        check_memory((self.samples or 0) * groups[0] * groups[1] * counts.max_delay, _BYTES_A_ROW)

    def notes(self, model: Model[Any]) -> tuple[str, ...]:
        intervals, *tail = model.notes_
        if self.tail != 1:
            tail = [note for note in tail if "--tail" not in note]
            tail.append("All that the tail adds counts as outstanding, even what has already arrived after max_delay.")
        return (intervals,) * bool(self.quantiles or self.samples) + tuple(tail)

    def _draws(self, model: Model[Any], n_draws: int) -> "pl.DataFrame":
        """The kept keys, reference_date, sample and value."""
        import polars as pl

        cells = model.nowcast(None, self.by, self.window).to_frame().drop("reported", "estimate")
        draws = model.sample(n_draws, self.by, self.window, self.seed)[..., -cells["reference_date"].n_unique() :]
        numbers, rows = np.indices((n_draws, len(cells)), np.uint32).reshape(2, -1)
        return cells[rows].with_columns(sample=pl.Series(numbers + 1, dtype=pl.Int32), value=pl.Series(draws.ravel()))

    def table(self, model: Model[Any]) -> "pl.DataFrame":
        import polars as pl

        if self.outstanding:
            return model.outstanding(self.quantiles, self.by, self.tail)
        if self.hub is None:
            return (
                self._draws(model, self.samples)
                if self.samples
                else model.nowcast(self.quantiles, self.by, self.window).to_frame()
            )
        parts = [model.nowcast(self.quantiles, self.by, self.window).to_hubverse(*self.hub)] if self.quantiles else []
        if self.samples:
            draws = self._draws(model, self.samples).rename({"sample": "output_type_id"})
            labelled = unwrap(model.reports_)
            parts.append(self.hub.table(draws, "sample", labelled.dates, period_ends(labelled), labelled.timeline.step))
        # A hub with both kinds of output keeps their ids as text.
        return parts[0] if len(parts) == 1 else pl.concat(part.cast({"output_type_id": pl.String}) for part in parts)
