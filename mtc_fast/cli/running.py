"""The command that runs a Python program under the patch, as Python itself would run it.

It imports only the standard library, so that the program finds the interpreter as it would without us.
"""

import builtins
import importlib.machinery
import logging
import os
import pkgutil
import runpy
import sys
from argparse import ArgumentParser
from collections.abc import Sequence
from types import ModuleType
from typing import Any

from mtc_fast.backends.patching import patch

SUMMARY = "run a Python program with the fast decompositions in place of TensorLy's and pyttb's"
USAGE = "[--verbose] {SCRIPT | -m MODULE} [ARGUMENT...]"


def add_arguments(command: ArgumentParser) -> None:
    """Add the arguments up to the program's name. All that follow are the program's own."""
    program = command.add_mutually_exclusive_group(required=True)
    program.add_argument("script", nargs="?", metavar="SCRIPT", help="a Python file, or a folder with a __main__.py")
    program.add_argument("-m", dest="module", metavar="MODULE", help="run a module, as python -m does")
    command.add_argument("--verbose", action="store_true", help="say at the end which calls took the fast path")


def _count_own(words: Sequence[str]) -> int:
    """Return the number of words up to and including the program's name."""
    for position, word in enumerate(words):
        if not word.startswith("-") or (word.startswith("-m") and word != "-m"):
            return position + 1
    return len(words)


def _show_the_tally() -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter("mtc-fast: %(message)s"))
    logger = logging.getLogger("mtc_fast.backends")
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    logger.propagate = False


def _search_first(folder: str) -> None:
    """Put a folder at the head of the module path in place of our own, unless Python was told to put none there."""
    if not sys.flags.safe_path:
        sys.path[0] = folder


def _run_file(path: str, main: Any) -> None:
    is_compiled = path.endswith(".pyc")
    loader = importlib.machinery.SourcelessFileLoader if is_compiled else importlib.machinery.SourceFileLoader
    main.__file__ = path
    main.__cached__ = None
    main.__loader__ = loader("__main__", path)
    if is_compiled:
        code = main.__loader__.get_code("__main__")
    else:
        code = compile(main.__loader__.get_data(path), path, "exec", dont_inherit=True)
    _search_first(os.path.dirname(os.path.realpath(path)))
    exec(code, vars(main))


def _start(script: str | None, module: str | None, main: ModuleType) -> None:
    # Only this function of runpy leaves the module in place once it has run, where pickle may still look for it.
    run_as_main = vars(runpy)["_run_module_as_main"]
    if script is None:
        _search_first(os.getcwd())
        run_as_main(module)
    elif pkgutil.get_importer(path := os.path.abspath(script)):  # a folder or a zip file
        sys.path[: not sys.flags.safe_path] = [path]
        run_as_main("__main__", alter_argv=False)
    else:
        _run_file(path, main)


def run(words: Sequence[str]) -> int:
    """Hand this process over to the program that ``words`` name. Its exit and Ctrl-C pass through."""
    command = ArgumentParser("mtc-fast run", f"mtc-fast run {USAGE}", SUMMARY, allow_abbrev=False)
    add_arguments(command)
    n_own = _count_own(words)
    arguments = command.parse_args(words[:n_own])
    if arguments.script is not None and not os.path.exists(arguments.script):
        command.error(f"there is no file {arguments.script!r}. To run a module or an installed command, use -m.")
    if arguments.verbose:
        _show_the_tally()
    main = ModuleType("__main__")
    vars(main).update(__builtins__=builtins, __annotations__={})
    sys.modules["__main__"] = main
    sys.argv = [arguments.script or "-m", *words[n_own:]]
    patch()  # it stays on for the program's threads and exit handlers
    try:
        _start(arguments.script, arguments.module, main)
    except Exception as error:
        frames = error.__traceback__
        while frames is not None and frames.tb_frame.f_globals is globals():
            frames = frames.tb_next
        sys.excepthook(type(error), error.with_traceback(frames), frames)
        return 1
    return 0
