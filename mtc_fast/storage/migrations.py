"""One step from each older format to the next. A step changes the manifest, in which an array is its member's name."""

from collections.abc import Callable

from mtc_fast.storage.schema import FORMAT, Tree


def _as_one_block(reports: Tree) -> Tree:
    sizes = {"max_delay": reports["max_delay"], "n_dates": reports["n_dates"], "edges": [0, len(reports["locations"])]}
    return sizes | {"blocks": [reports["layers"]]}


def _from_format_1(manifest: Tree) -> Tree:
    """All its locations become one block. AutoMTC's past origins are all still open, and settle at its next origin."""
    reports, state = manifest["reports"], manifest["state"]
    reports["counts"] = _as_one_block(reports)
    if source := reports["source"]:
        source["options"] |= {"week_start": None, "parts": False}
        source["totals"] = [source["totals"]]
    if manifest["method"] == "ChainLadder":
        state["ratios"] = [state["ratios"]]
    elif manifest["method"] == "MTC":
        manifest["parameters"]["solver"] = "prox-linear"
    elif manifest["method"] == "AutoMTC":
        state["repaired"]["window"] = _as_one_block(state["repaired"]["reports"])
        state["pooled"], state["n_origins"] = None, len(state["record"])
        state["record"] = [[state["to_come"], *state["record"][1:]]]
    return manifest


def _from_format_2(manifest: Tree) -> Tree:
    """It has no holidays, and no series was turned over. Each date was one column."""
    if source := manifest["reports"]["source"]:
        options = source["options"]
        options |= {name: [options[name]] if options[name] else [] for name in ("reference_date", "report_date")}
        options["missing"] = []
    manifest["reports"]["holidays"], manifest["negative_series"] = {"codes": [], "days": []}, None
    if manifest["method"] == "AutoMTC":
        manifest["state"]["backtest"] = manifest["state"]["trials"]
    return manifest


def _from_format_3(manifest: Tree) -> Tree:
    """It does not know when series joined, or what came after max_delay."""
    if source := manifest["reports"]["source"]:
        source |= {"joined": None, "late_share": None}
    manifest["drawn_seed"] = None
    return manifest


#: By the format that a step starts from.
_STEPS: dict[int, Callable[[Tree], Tree]] = {1: _from_format_1, 2: _from_format_2, 3: _from_format_3}


def migrated(manifest: Tree) -> Tree:
    for older in range(manifest["format"], FORMAT):
        manifest = _STEPS[older](manifest)
    return manifest
