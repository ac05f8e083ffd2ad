"""The mtc-fast command."""

import atexit
import errno
import gc
import os
import sys
from collections.abc import Sequence

from mtc_fast.cli.arguments import files_first, parser
from mtc_fast.cli.console import Console
from mtc_fast.errors import InputError


def _is_closed_pipe(error: OSError) -> bool:
    on_windows = sys.platform == "win32" and error.errno == errno.EINVAL and error.filename is None
    return on_windows or isinstance(error, BrokenPipeError)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and give its exit status: 2 for bad input, and 130 after Ctrl-C."""
    atexit.register(gc.freeze)  # a last collection of all that was imported would take a tenth of a small run
    arguments = parser().parse_args(files_first(sys.argv[1:] if argv is None else argv))
    with Console() as console:
        try:
            arguments.run(arguments, console)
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
