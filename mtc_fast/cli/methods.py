"""The estimators that a command's options ask for."""

from argparse import Namespace
from collections.abc import Callable, Sequence
from typing import Any

from mtc_fast.errors import InputError, whole_number
from mtc_fast.limits import check_arguments
from mtc_fast.methods import MTC, AutoMTC, BornhuetterFerguson, CapeCod, ChainLadder, Naive
from mtc_fast.methods.ladders.judgment import exclude_of, selected_of
from mtc_fast.models.base import Model

_LADDERS = ("chain-ladder", "pooled-chain-ladder", "cape-cod", "bornhuetter-ferguson")
#: The methods that take each of these options.
OWNERS = {
    "rank": ("mtc",),
    "ladder_window": _LADDERS,
    "periods": _LADDERS,
    "exclude": _LADDERS,
    "selected": _LADDERS,
    "decay": ("cape-cod",),
    "loss_ratio": ("bornhuetter-ferguson",),
    "iterations": ("bornhuetter-ferguson",),
}


def flag_of(name: str) -> str:
    """Return the command-line flag of an option, such as ``--max-delay`` for ``max_delay``."""
    return "--" + name.replace("_", "-")


def seed_of(arguments: Namespace) -> int:
    return whole_number("--seed", arguments.seed or 0, 0)


def of_feature(text: str) -> tuple[str | None, str]:
    """Split FEATURE=VALUE. The feature is None if the text names none."""
    feature, equals, value = text.rpartition("=")
    return feature if equals else None, value


def _rows(name: str, texts: Sequence[str] | None, kinds: tuple[Callable[[str], Any], ...], form: str) -> list[Any]:
    """Parse pairs such as 0:2.5, each into a row that ends with its feature if it names one."""
    rows = []
    for text in texts or ():
        feature, pair = of_feature(text)
        try:
            left, right = pair.rsplit(":", 1)
            rows.append((kinds[0](left), kinds[1](right), *[feature] * (feature is not None)))
        except ValueError:
            raise InputError(f"{name} takes {form}, not {text!r}.") from None
    return rows


def check_owners(methods: Sequence[str], arguments: Namespace) -> None:
    """Refuse a method's option if none of ``methods`` takes it."""
    for name, owners in OWNERS.items():
        if getattr(arguments, name) is not None and not set(owners) & set(methods):
            raise InputError(f"{flag_of(name)} belongs to --method {owners[0]}. Add that, or leave it out.")


def _given(arguments: Namespace, *names: str) -> dict[str, Any]:
    return {name: getattr(arguments, name) for name in names if getattr(arguments, name, None) is not None}


def _of_tensor_models(arguments: Namespace) -> dict[str, Any]:
    return _given(arguments, "graph", "history") | {"random_state": seed_of(arguments), "n_jobs": arguments.jobs}


def _of_ladders(arguments: Namespace) -> dict[str, Any]:
    selected = _rows("--selected", arguments.selected, (int, float), "DELAY:RATIO, such as 0:2.5")
    if len({(delay, *feature) for delay, _, *feature in selected}) < len(set(selected)):
        raise InputError("--selected gives two ratios for one delay. Keep one.")
    return _given(arguments, "periods", "history") | {
        "window": arguments.ladder_window,
        "exclude": exclude_of(_rows("--exclude", arguments.exclude, (str, int), "DATE:DELAY, such as 1982-01-01:0")),
        "selected": selected_of(selected),
    }


#: For each choice of --method in `arguments.METHODS`, the function that builds its estimator from the options.
BUILDERS: dict[str, Callable[[Namespace], Model[Any]]] = {
    "auto": lambda given: AutoMTC(**_of_tensor_models(given)),
    "mtc": lambda given: MTC(**_of_tensor_models(given), **_given(given, "rank")),
    "chain-ladder": lambda given: ChainLadder(**_of_ladders(given)),
    "pooled-chain-ladder": lambda given: ChainLadder(pooled=True, **_of_ladders(given)),
    "cape-cod": lambda given: CapeCod(**_of_ladders(given), **_given(given, "decay")),
    "bornhuetter-ferguson": lambda given: BornhuetterFerguson(
        **_of_ladders(given), **_given(given, "loss_ratio", "iterations")
    ),
    "naive": lambda given: Naive(**_given(given, "history")),
}


def estimator(method: str, arguments: Namespace) -> Model[Any]:
    """Build the unfitted estimator for one choice of --method, and check its arguments against the limits."""
    model = BUILDERS[method](arguments)
    check_arguments(model.get_params())  # before any file is read
    return model


def rivals(arguments: Namespace, has_exposure: bool) -> list[str]:
    """Return the names of the methods that a workbook compares."""
    methods = ["auto", "chain-ladder"]
    if has_exposure or arguments.decay is not None:
        methods.append("cape-cod")
    if arguments.loss_ratio is not None:
        methods.append("bornhuetter-ferguson")
    return methods
