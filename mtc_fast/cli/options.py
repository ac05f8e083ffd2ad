"""The options that choose a command's results, checked before any work is done."""

from argparse import Namespace
from typing import Any, NamedTuple

from mtc_fast.cli.arguments import number_or_text
from mtc_fast.cli.formats import is_workbook
from mtc_fast.cli.methods import of_feature, seed_of
from mtc_fast.counts.limits import check_memory
from mtc_fast.errors import InputError, whole_number
from mtc_fast.limits import steps_ahead
from mtc_fast.reports.labelled import Labelled
from mtc_fast.results.expected import checked_quantiles
from mtc_fast.results.hubverse import LEVELS, Round
from mtc_fast.results.selection import checked_aggregation, labels_under
from mtc_fast.results.tails import Tail, checked_tail
from mtc_fast.results.totals import check_total
from mtc_fast.uncertainty.aggregation import Aggregation

# The bytes for one row of draws, with its labels and the copy that sorting makes.
_BYTES_A_ROW = 150
_OF_ESTIMATES = ("--window", "--per", "--total", "--tail", "--quantiles")
#: What each kind of result cannot be combined with.
_CLASHES = {
    "--doubts": (
        "--outstanding",
        "--trend",
        "--forecast",
        "--samples",
        "--format hubverse",
        "A workbook",
        *_OF_ESTIMATES,
    ),
    "--outstanding": ("--window", "--samples", "--format hubverse", "--per", "--trend", "--forecast"),
    "--trend": ("--samples", "--format hubverse", "--forecast", "--tail"),
    "--forecast": ("--samples", "--tail"),
    "--samples": ("--tail",),
    "A workbook": ("--window", "--samples", "--format hubverse", "--per", "--trend", "--forecast", "--total"),
}


def keys(arguments: Namespace) -> list[str] | None:
    """Return the keys that --by keeps: an empty list for the total, or None if the option is not given."""
    return None if arguments.by is None else [key for key in arguments.by if key != "none"]


def _tail(texts: list[str] | None) -> Tail:
    by_feature = {}
    for feature, text in map(of_feature, texts or ()):
        by_feature[feature] = number_or_text(text)
    return checked_tail(by_feature if set(by_feature) - {None} else by_feature.get(None, 1.0))


def selection(texts: list[str] | None) -> dict[str, list[str]]:
    """Return the values of --select by key, as they were typed."""
    by_key: dict[str, list[str]] = {}
    for text in texts or ():
        key, equals, label = text.partition("=")
        if not (key and equals):
            raise InputError(f"--select takes location=LABEL, feature=LABEL or the like for a group, not {text!r}.")
        by_key.setdefault(key, []).append(label)
    return by_key


def split_at_commas(select: dict[str, list[str]], labelled: Labelled) -> dict[str, list[str]]:
    """Split each value of --select that is not a label at its commas."""
    split = {}
    for key, texts in select.items():
        labels = labels_under(labelled, key)
        split[key] = [label for text in texts for label in ([text] if text in labels else text.split(","))]
    return split


def _check_combination(arguments: Namespace) -> None:
    is_hubverse = arguments.format == "hubverse"
    is_given = {
        f"--{name}": getattr(arguments, name) is not None
        for name in ("samples", "per", "forecast", "tail", "total", "quantiles")
    }
    is_given |= {
        "--outstanding": arguments.outstanding,
        "--doubts": arguments.doubts,
        "--trend": arguments.trend,
        "--window": arguments.window not in (None, 1),
        "--format hubverse": is_hubverse,
        "A workbook": is_workbook(arguments.out),
    }
    for kind, others in _CLASHES.items():
        for other in others:
            if is_given[kind] and is_given[other]:
                raise InputError(f"{kind} takes no {other}. Leave one of them out.")
    if not is_hubverse and Round(arguments.round_date, arguments.horizons, arguments.target) != Round():
        raise InputError("--round-date, --horizons and --target belong to --format hubverse. Add that.")
    if arguments.samples and arguments.quantiles and not is_hubverse:
        raise InputError("Draws and quantiles share a table only with --format hubverse. Add that, or leave one out.")
    if arguments.past is not None and arguments.forecast is None:
        raise InputError("--past belongs to --forecast. Add that, as in --forecast 4.")
    if arguments.total is not None and arguments.by is not None and set(arguments.by) <= {"feature", "none"}:
        raise InputError("--total adds one more location, but --by keeps none. Add location to --by.")


class ResultOptions(NamedTuple):
    """The options that say which result a command writes, and at which aggregation."""

    by: list[str] | None
    window: int
    select: dict[str, list[str]]
    per: float | None
    total: str | None
    quantiles: tuple[float, ...]
    samples: int | None
    seed: int
    outstanding: bool
    doubts: bool
    trend: bool
    forecast: int | None
    past: str | None
    tail: Tail
    hub: Round | None

    @classmethod
    def checked(cls, arguments: Namespace) -> "ResultOptions":
        """Parse the result options, and refuse those that are invalid or cannot be combined."""
        _check_combination(arguments)
        is_hubverse = arguments.format == "hubverse"
        samples = None if arguments.samples is None else whole_number("--samples", arguments.samples, 1)
        return cls(
            by=keys(arguments),
            window=1 if arguments.window is None else arguments.window,
            select=selection(arguments.select),
            per=arguments.per,
            total=arguments.total,
            quantiles=checked_quantiles(arguments.quantiles or (LEVELS if is_hubverse and not samples else None)),
            samples=samples,
            seed=seed_of(arguments),
            outstanding=arguments.outstanding,
            doubts=arguments.doubts,
            trend=arguments.trend,
            forecast=None if arguments.forecast is None else steps_ahead("--forecast", arguments.forecast),
            past=arguments.past,
            tail=_tail(arguments.tail),
            hub=Round(arguments.round_date, arguments.horizons, arguments.target) if is_hubverse else None,
        )

    def aggregation(self, labelled: Labelled) -> Aggregation:
        return checked_aggregation(labelled, self.by, self.window, self.select, self.per)

    def fitted_to(self, labelled: Labelled, is_window_given: bool) -> "ResultOptions":
        """Check the options against the reports, and return them with what depends on those settled.

        A trend's window defaults to `Timeline.season`.
        """
        select = split_at_commas(self.select, labelled)
        window = labelled.timeline.season if self.trend and not is_window_given else self.window
        asked = self._replace(select=select, window=window)

        aggregation = asked.aggregation(labelled)
        n_locations, n_features = aggregation.shape(labelled.counts.n_locations)
        check_memory((self.samples or 0) * n_locations * n_features * labelled.counts.max_delay, "draws", _BYTES_A_ROW)
        check_total(labelled, aggregation, self.total, "--total")
        return asked

    @property
    def chosen(self) -> dict[str, Any]:
        """The keyword arguments that most of a model's queries take."""
        return {"select": self.select, "per": self.per}
