"""Counts, labels and graphs by the names of the schema, and back."""

from mtc_fast.counts.counts import Counts
from mtc_fast.counts.layers import Layers, first_column
from mtc_fast.counts.limits import check_size
from mtc_fast.io.assembly.receipt import Receipt
from mtc_fast.io.assembly.totals import Totals
from mtc_fast.io.graphs import Graph
from mtc_fast.io.options import Options
from mtc_fast.reports import Labelled
from mtc_fast.storage.matrices import matrix_from, matrix_tree
from mtc_fast.storage.schema import OPTIONS, Tree, require
from mtc_fast.timeline import STEPS, Timeline

_LAYERS = ("counts", "gaps", "lumps")


def counts_tree(counts: Counts) -> Tree:
    layers = dict(zip(_LAYERS, map(matrix_tree, counts.layers), strict=True))
    return {"max_delay": counts.max_delay, "n_dates": counts.n_dates, "layers": layers}


def counts_from(tree: Tree, n_locations: int, n_features: int) -> Counts:
    n_dates, n_delays = tree["n_dates"], tree["max_delay"] + 1
    require(1 < n_delays <= n_dates, "max_delay")
    check_size(n_locations * n_features, n_dates, n_delays)
    shape = n_locations * n_features, int(first_column(n_dates, n_delays))
    layers = Layers(*(matrix_from(tree["layers"][name], shape) for name in _LAYERS))
    return Counts(n_locations, n_features, n_dates, n_delays, layers)


def _receipt_tree(receipt: Receipt) -> Tree:
    return {
        "options": {name: getattr(receipt.options, name) for name in OPTIONS},  # these names are public
        "last_report": receipt.last_report,
        "aggregated": receipt.aggregated,
        "totals": {"series": receipt.totals.series, "days": receipt.totals.days, "values": receipt.totals.values},
        "declared": receipt.declared,
    }


def _receipt_from(tree: Tree) -> Receipt:
    totals = Totals(tree["totals"]["series"], tree["totals"]["days"], tree["totals"]["values"])
    return Receipt(Options(**tree["options"]), tree["last_report"], tree["aggregated"], totals, tree["declared"])


def reports_tree(labelled: Labelled) -> Tree:
    timeline = labelled.timeline
    return counts_tree(labelled.counts) | {
        "locations": labelled.locations,
        "features": labelled.features,
        "notes": labelled.notes,
        "timeline": {"anchor": timeline.anchor, "step": timeline.step, "skipped": timeline.skipped},
        "source": labelled.receipt and _receipt_tree(labelled.receipt),
    }


def reports_from(tree: Tree) -> Labelled:
    locations, features, dates = tree["locations"], tree["features"], tree["timeline"]
    require(dates["step"] in STEPS, "the step")
    counts, timeline = (
        counts_from(tree, len(locations), len(features)),
        Timeline(dates["anchor"], dates["step"], dates["skipped"]),
    )
    return Labelled(
        counts, locations, features, timeline, tree["notes"], tree["source"] and _receipt_from(tree["source"])
    )


def graph_tree(graph: Graph | None) -> Tree | None:
    return None if graph is None else {"labels": graph.labels, "ends": graph.ends, "weights": graph.weights}


def graph_from(tree: Tree | None) -> Graph | None:
    return None if tree is None else Graph(tree["labels"], tree["ends"], tree["weights"])
