"""Options that would have no effect. One that asks for another result is refused, and a harmless one gets a note."""

from argparse import Namespace
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from mtc_fast.cli import methods
from mtc_fast.cli.arguments import CUMULATIVE_OPTIONS
from mtc_fast.cli.formats import TABLES, Format, is_workbook
from mtc_fast.errors import InputError
from mtc_fast.methods.ladders.expected_losses import BornhuetterFerguson, CapeCod
from mtc_fast.methods.ladders.ratios import LadderModel
from mtc_fast.models.base import Model

#: By class of saved model, the options that it has already fixed. Its rivals in a workbook do not take them either.
_HELD = {
    LadderModel: ("ladder_window", "periods", "exclude", "selected"),
    CapeCod: ("decay",),
    BornhuetterFerguson: ("loss_ratio", "iterations"),
}


def check_not_settled(names: Sequence[str], arguments: Namespace) -> None:
    """Refuse the options of these names, which were fixed when the saved model was fitted."""
    for name in names:
        if getattr(arguments, name) is not None:
            raise InputError(
                f"{methods.flag_of(name)} was settled when {arguments.files[0]} was fitted. "
                "Leave it out, or fit afresh on the reports."
            )


def check_rivals_take(model: Model[Any], arguments: Namespace) -> None:
    """Refuse a method's option that is given with a saved model, unless a rival in the workbook takes it."""
    held = [name for kind, names in _HELD.items() if isinstance(model, kind) for name in names]
    check_not_settled(["rank", *held], arguments)
    methods.check_owners(methods.rivals(arguments, has_exposure=False), arguments)


def on_repeats(words: Sequence[str]) -> Iterator[str]:
    """Yield a note for each option that is given more than once, if only its last value counts."""
    flags = Counter(word.partition("=")[0] for word in words if word.startswith("--"))
    for flag, n_times in flags.items():
        if n_times > 1 and flag not in CUMULATIVE_OPTIONS:
            yield f"{flag} is given {n_times} times, and only the last is used."


def on_unused(fitted: Sequence[str], step: str, arguments: Namespace) -> Iterator[str]:
    """Yield a note for each given option that has no effect.

    ``fitted`` are the methods that the command fits, a workbook's rivals among them.
    """
    files = [Path(name) for name in arguments.files]
    has_draws = getattr(arguments, "samples", None) is not None
    are_no_workbooks = all(Format.of(name).kind in TABLES for name in arguments.files)
    reasons = {
        "graph": not {"auto", "mtc"} & set(fitted) and "only the methods auto and mtc take one",
        "seed": not (has_draws or "mtc" in fitted) and "only --samples and the start of --method mtc are random",
        "holidays": step != "day" and "only daily data has any",
        "title": arguments.html is None and "it heads the page that --html writes",
        "sheet": are_no_workbooks and not is_workbook(arguments.exposure) and "no file is a workbook",
        "parts": arguments.parts and len(files) == 1 and files[0].is_file() and "there is only one file",
    }
    for name, reason in reasons.items():
        if reason and getattr(arguments, name, None) is not None:
            yield f"{methods.flag_of(name)} is not used: {reason}."
