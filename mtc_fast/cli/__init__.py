"""The mtc-fast command.

Nothing here imports NumPy before the command is known, since the program of ``run`` may want to set it up first.
"""

import errno
import gc
import importlib
import os
import sys
from argparse import Namespace
from collections.abc import Sequence
from contextlib import suppress

from mtc_fast.cli import running

# The garbage collector's threshold. The imports make about half this many objects, and nearly all of them stay alive.
_OBJECTS_BETWEEN_COLLECTIONS = 500_000


def _is_closed_pipe(error: OSError) -> bool:
    on_windows = sys.platform == "win32" and error.errno == errno.EINVAL and error.filename is None
    return on_windows or isinstance(error, BrokenPipeError)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status: 0 on success, 2 for bad input, and 130 after Ctrl-C."""
    words = list(sys.argv[1:] if argv is None else argv)
    if words[:1] == ["run"]:
        return running.run(words[1:])
    from mtc_fast.cli.arguments import files_first, parser
    from mtc_fast.errors import InputError

    words = files_first(words)
    arguments = parser().parse_args(words, Namespace(words=words))
    from mtc_fast.cli.console import Console

    module, function = arguments.run.split(".")
    with Console() as console:
        try:
            getattr(importlib.import_module(f"mtc_fast.cli.{module}"), function)(arguments, console)
            sys.stdout.flush()
        except (InputError, ImportError) as error:
            return console.fail(str(error))
        except OSError as error:
            if _is_closed_pipe(error):  # the reader has all that it wants
                os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            elif isinstance(error, ConnectionError):
                return console.fail(str(error))
            else:
                return console.fail(f"Cannot use {error.filename or 'the output'}: {error.strerror or error}.")
        except MemoryError:
            return console.fail("Out of memory. Start later with --since, or choose a longer --step.")
        except KeyboardInterrupt:
            return console.fail("Interrupted.", status=130)
    return 0


def _size_polars_pool(n_jobs: int) -> None:
    """Set the size of Polars' thread pool, which it reads on import. -1 is every core, and -2 all but one."""
    n_cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    os.environ["POLARS_MAX_THREADS"] = str(min(n_jobs, n_cores) if n_jobs > 0 else max(n_cores + 1 + n_jobs, 1))


def program() -> int:
    """Run `main` as a process of its own, without the start-up and shutdown work that takes a third of a small run."""
    if sys.argv[1:2] == ["run"]:
        return main()
    from mtc_fast.cli.arguments import files_first, parser

    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    if n_jobs := getattr(parser().parse_args(files_first(sys.argv[1:])), "jobs", None):
        _size_polars_pool(n_jobs)
    try:
        import numba.core.entrypoints

        numba.core.entrypoints._already_initialized = True  # skip other packages' Numba extensions; no kernel uses them
        status = main()
    except KeyboardInterrupt:  # while the libraries were loading
        return 130
    if "distributed" in sys.modules or sys.gettrace() or sys.getprofile():  # these need a normal shutdown
        return status
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError):
            stream.flush()
    os._exit(status)  # all output is flushed, so the interpreter's slow teardown can be skipped
