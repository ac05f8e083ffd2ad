"""The mtc-fast command."""

import errno
import gc
import importlib
import os
import sys
from collections.abc import Sequence
from contextlib import suppress

from mtc_fast.cli.arguments import files_first, parser
from mtc_fast.errors import InputError

# Importing makes about half as many objects, nearly all of which stay.
_OBJECTS_BETWEEN_COLLECTIONS = 500_000


def _is_closed_pipe(error: OSError) -> bool:
    on_windows = sys.platform == "win32" and error.errno == errno.EINVAL and error.filename is None
    return on_windows or isinstance(error, BrokenPipeError)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and give its exit status: 2 for bad input, and 130 after Ctrl-C."""
    arguments = parser().parse_args(files_first(sys.argv[1:] if argv is None else argv))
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


def program() -> int:
    """`main` in a process of its own, which can skip what would take a third of a small run."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    parser().parse_args(files_first(sys.argv[1:]))
    import numba.core.entrypoints

    numba.core.entrypoints._already_initialized = True  # other packages' extensions of Numba, which no kernel uses
    status = main()
    if "distributed" in sys.modules or sys.gettrace() or sys.getprofile():  # they have work to do at the end
        return status
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError):
            stream.flush()
    os._exit(status)  # all is written, and taking the libraries down one by one would only cost time
