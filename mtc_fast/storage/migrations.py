"""One step from each older format to the next. A step changes the manifest, in which an array is its member's name."""

from collections.abc import Callable

from mtc_fast.storage.schema import FORMAT, Tree


def _from_format_1(manifest: Tree) -> Tree:
    if source := manifest["reports"]["source"]:
        source["options"]["week_start"] = None
    return manifest


#: By the format that a step starts from.
_STEPS: dict[int, Callable[[Tree], Tree]] = {1: _from_format_1}


def migrated(manifest: Tree) -> Tree:
    for older in range(manifest["format"], FORMAT):
        manifest = _STEPS[older](manifest)
    return manifest
