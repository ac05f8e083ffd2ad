"""The notes that the reader leaves about a table.

Any stage may add one, and the reading that is in progress collects them, as with the standard library's warnings.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from mtc_fast.errors import warn

#: The label of rows that have none.
BLANK = "(blank)"


_collected: ContextVar[list[str]] = ContextVar("notes")


@contextmanager
def collecting_notes(notes: list[str]) -> Iterator[list[str]]:
    """Collect in ``notes`` all that this thread adds while the context is open.

    Work on another thread needs a list of its own.
    """
    token = _collected.set(notes)
    try:
        yield notes
    finally:
        _collected.reset(token)


def add_notes(*notes: str) -> None:
    """Add notes to the reading that is in progress, of which there must be one."""
    _collected.get().extend(notes)


def add_warning(message: str) -> None:
    """Add a note, and give it as a warning too."""
    add_notes(message)
    warn(message)


def add_doubt(message: str, remedy: str, is_settled: bool) -> None:
    """Add a note on how something was read, and make it a warning with a remedy unless that reading is settled."""
    if is_settled:
        add_notes(message)
    else:
        add_warning(message + remedy)


def amount(value: float) -> str:
    """Format a number for a message, with thousands separators, and with two decimals unless it is whole."""
    return f"{value:,.0f}" if float(value).is_integer() else f"{value:,.2f}"
