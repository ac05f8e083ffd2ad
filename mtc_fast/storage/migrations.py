"""Migrations from each older format to the next. Nothing else in the package knows of older formats.

A migration edits the manifest in place. There an array is the name of its archive member, or the array itself if a
migration has computed it.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from mtc_fast._types import Floats
from mtc_fast.blocks.blocks import HERE
from mtc_fast.counts.counts import Counts
from mtc_fast.development.gaps import ladder_in_gaps
from mtc_fast.development.ratios import development_ratios, pooled_sums
from mtc_fast.screening.missed import Rhythm
from mtc_fast.screening.screen import screen
from mtc_fast.screening.sums import Sums
from mtc_fast.storage import trees
from mtc_fast.storage.matrices import positions
from mtc_fast.storage.schema import ARRAY, COUNTS, FACTORS, FORMAT, Tree, require
from mtc_fast.timeline import MONTHS, Timeline, month_of, shifted

#: A function that reads the values of a part of the manifest, given that part's schema.
Reader: TypeAlias = Callable[[Any, Any], Any]

# For each of the nine candidates of format 2, the candidate of format 3 that it became.
# In format 4, Cape Cod takes the place of the candidate that corrected the model by its own date.
_CANDIDATES_OF_FORMAT_2 = [0, 1, 2, 3, 4, 5, 3, 4, 5]
_NAMES_IN_FORMAT_4 = (
    "no correction",
    "pooled chain ladder",
    "chain ladder",
    "Cape Cod",
    "MTC, nearby dates",
    "MTC, own delays",
    "share of the total",
)


def _as_one_block(reports: Tree) -> Tree:
    sizes = {"max_delay": reports["max_delay"], "n_dates": reports["n_dates"], "edges": [0, len(reports["locations"])]}
    return sizes | {"blocks": [reports["layers"]]}


def _from_format_1(manifest: Tree, read: Reader) -> None:
    """Migrate format 1 to 2, in which all its locations become one block."""
    reports = manifest["reports"]
    state = manifest["state"]
    reports["counts"] = _as_one_block(reports)
    if source := reports["source"]:
        source["options"] |= {"week_start": None, "parts": False}
        source["totals"] = [source["totals"]] if source["totals"] else None
    if manifest["method"] == "ChainLadder":
        state["ratios"] = [state["ratios"]]
    elif manifest["method"] == "MTC":
        manifest["parameters"]["solver"] = "prox-linear"
    elif manifest["method"] == "AutoMTC":
        state["repaired"]["window"] = _as_one_block(state["repaired"]["reports"])
        state["n_origins"] = len(state["record"])
        state["record"] = [[state["to_come"], *state["record"][1:]]]


def _from_format_2(manifest: Tree, read: Reader) -> None:
    """Migrate format 2 to 3.

    Format 2 has no holidays and no sign-normalised series. Each date was read from one column, and AutoMTC had two
    models.
    """
    if source := manifest["reports"]["source"]:
        options = source["options"]
        options |= {name: [options[name]] if options[name] else [] for name in ("reference_date", "report_date")}
        options["missing"] = []
    manifest["reports"]["holidays"] = {"codes": [], "days": []}
    manifest["negative_series"] = None
    if manifest["method"] == "AutoMTC":
        merging = np.eye(len(_NAMES_IN_FORMAT_4))[_CANDIDATES_OF_FORMAT_2]
        manifest["state"]["weights"] = read(manifest["state"]["weights"], ARRAY) @ merging


def _filled_block(counts: Counts, window: Counts, location: Floats, factors: Tree, ratios: Floats) -> Tree | None:
    """Estimate one block's unknown cells as formats 1 to 3 did, or return None if it has none.

    The CP model fills those in its repaired window, and the chain ladder the earlier ones.
    """
    if not counts.unknown_cells[0].size:
        return None
    filled = ladder_in_gaps(ratios, counts)
    filled[-window.n_dates :] = 0
    series, columns = window.unknown_cells
    date, delay = window.columns[:, columns]
    place, feature = np.divmod(series, counts.n_features)
    terms = location[place] * factors["feature"][feature] * factors["date"][date] * factors["delay"][delay]
    date = date + counts.n_dates - window.n_dates
    np.add.at(filled, (date[date >= 0], series[date >= 0]), terms.sum(axis=1)[date >= 0])
    dates, series = np.nonzero(filled)
    return {"dates": dates, "series": series, "values": filled[dates, series]}


def _filled(manifest: Tree, read: Reader) -> list[Tree | None] | None:
    n_features = len(manifest["reports"]["features"])
    if not any(block["gaps"]["parts"] for block in manifest["reports"]["counts"]["blocks"]):
        return None
    counts = trees.counts_from(read(manifest["reports"]["counts"], COUNTS), n_features, HERE)
    window = trees.counts_from(read(manifest["state"]["repaired"]["window"], COUNTS), n_features, HERE)
    factors = read(manifest["state"]["models"][0], FACTORS)
    signs = np.ones(counts.shape[:2])
    signs.flat[positions(read(manifest["negative_series"], ARRAY), signs.size)] = -1
    any_rhythm = Rhythm(1, opens_dates=False)  # the choice of rhythm changes no count
    counts = screen(counts, Sums.of(counts), any_rhythm, signs, only_plain=True).counts
    ratios = development_ratios(pooled_sums(counts, counts.n_dates))
    return counts.map(_filled_block, window.blocks, counts.stored.cut(factors["location"]), factors, ratios)


def _from_format_3(manifest: Tree, read: Reader) -> None:
    """Migrate format 3 to 4.

    Format 3 has no exposure, and records neither when series joined nor what came after max_delay.
    """
    if source := manifest["reports"]["source"]:
        source |= {"joined": None, "late_share": None}
        source["options"]["exposure"] = None
    manifest["reports"]["exposure"] = None
    manifest["drawn_seed"] = None
    if manifest["negative_series"] is None:
        manifest["negative_series"] = np.zeros(0, np.int64)
    if manifest["method"] == "AutoMTC":
        state = manifest["state"]
        state["filled"] = _filled(manifest, read)
        state["factors"] = state["models"][-1]
        state["n_capped"] = state["repaired"]["n_capped"]


def _schedule(exposure: Tree, dates: Tree, read: Reader) -> Tree:
    """Convert format 4's exposure, which was an array by location, feature and step, to a schedule by step."""
    values = read(exposure["values"], ARRAY)
    locations, features, days = (exposure[name] for name in ("locations", "features", "days"))
    require(values.shape == tuple(len(labels) or 1 for labels in (locations, features, days)), "the exposure")
    largest = np.fmax.reduce(values, axis=1, keepdims=True)
    is_given = ~np.isnan(values)
    if exposure["is_column"] and is_given.sum(axis=1).max() > 1 and (values == largest)[is_given].all():
        values = largest  # a column that only repeats for each feature holds for all of them
        features = []
    timeline = Timeline(dates["anchor"], dates["step"], dates["skipped"])
    starts = timeline.by_first_days().days(timeline.steps(np.array(days))) if days else np.zeros(1, np.int64)
    order = np.argsort(starts)
    return {
        "keys": ["location"] * bool(locations) + ["feature"] * bool(features),
        "strata": [],
        "grain": timeline.step if days else None,
        "is_column": exposure["is_column"],
        "labels": [locations or [""], features or [""], [""]],
        "lines": np.indices((*values.shape[:2], 1)).reshape(3, -1),
        "starts": starts[order],
        "values": values.reshape(-1, starts.size)[:, order],
        "ranks": np.zeros((1, 1), np.int32),
        "written": None,
        "follows_rows": False,
        "shift": 0,
    }


def _date_valuations(source: Tree, timeline: Timeline) -> None:
    """Give format 4's last valuation its true day, and keep it as a release if it is a triangle's.

    In that format, the first age in months bore the date of its own step.
    """
    options = source["options"]
    last = source["last_report"]
    is_triangle = timeline.has_long_steps
    first_age = (options["first_delay"] or 0) * (is_triangle and options["delay_unit"] == "month")
    if source["aggregated"]:  # then ages are those of quarters
        timeline = Timeline(last, "quarter")
        first_age *= first_age % MONTHS["quarter"] == 0
    source["months_late"] = 0
    if first_age and timeline.is_dated_by_ends:
        source["months_late"] = first_age - MONTHS[timeline.step]
    elif first_age and Timeline(timeline.anchor, "month").holds(np.array(last)):
        step = MONTHS[timeline.step]
        months_left = int(month_of(timeline.days(timeline.steps(last) + 1)) - month_of(last))
        n_months = min((first_age - 1) % step + 1, months_left)
        source |= {"months_late": first_age - n_months, "last_report": int(shifted(last, n_months, "month")) - 1}
    days = np.array([source["last_report"]] if options["cumulative"] and is_triangle else [], np.int64)
    source["releases"] = {"days": days, "sizes": np.ones(days.size)}


def _from_format_4(manifest: Tree, read: Reader) -> None:
    """Migrate format 4 to 5.

    In format 4, AutoMTC kept a backtest and its past estimates, which follow from the counts, and its candidates had no
    names. The file does not say whether its table showed delays, and that table had one column of counts at most.
    """
    manifest["reports"]["why_no_delays"] = ""
    manifest["reports"]["groups"] = []
    manifest["reports"]["timeline"]["stride"] = 1
    if source := manifest["reports"]["source"]:
        options = source["options"]
        options["count"] = [] if options["count"] is None else [options["count"]]
        options |= {"exposure_kind": None, "absent": None, "groups": []}
        source |= {"is_full": None, "depth": 0, "n_unlisted": 0, "n_flat_delays": 0, "strata": (), "counted": ""}
        _date_valuations(source, Timeline(**manifest["reports"]["timeline"]))
        for totals in source["totals"] or ():
            totals["listed"] = None
    if exposure := manifest["reports"]["exposure"]:
        schedule = _schedule(exposure, manifest["reports"]["timeline"], read)
        manifest["reports"]["exposure"] = {
            "kind": None,
            "by_old_rule": bool(exposure["days"]),
            "name": "",
            "schedules": [schedule],
        }
    if manifest["method"] == "AutoMTC":
        state = manifest["state"]
        weights = read(state["weights"], ARRAY).T
        state["candidates"] = [
            {"name": name, "weights": weights[n].copy()} for n, name in enumerate(_NAMES_IN_FORMAT_4)
        ]
        state["to_come"] = [record[0] for record in state["record"]]


#: The migrations, by the format that each starts from.
_STEPS = {1: _from_format_1, 2: _from_format_2, 3: _from_format_3, 4: _from_format_4}


def migrated(manifest: Tree, read: Reader) -> Tree:
    """Bring a manifest up to the current format in place, and return it."""
    for older in range(manifest["format"], FORMAT):
        _STEPS[older](manifest, read)
    return manifest
