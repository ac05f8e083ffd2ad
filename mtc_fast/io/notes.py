"""What the reader tells of a table."""

from mtc_fast.errors import warn

#: The label of rows that have none.
BLANK = "(blank)"


def doubt(message: str, notes: list[str]) -> None:
    """A note that is also a warning."""
    notes.append(message)
    warn(message)


def amount(value: float) -> str:
    return f"{value:,.0f}" if float(value).is_integer() else f"{value:,.2f}"
