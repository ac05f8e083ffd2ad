"""The page's numbers, as text and packed for its script. Each is rounded once, so that it reads alike everywhere."""

import base64
import zlib
from decimal import ROUND_HALF_UP, Decimal

import numpy as np

from mtc_fast._types import Floats

# A number is shown with this many significant digits, or with all its whole ones. The script gets two more.
_SHOWN_DIGITS = 3
_EXTRA_DIGITS = 2
_MOST_PLACES = 60
# The last digit is cut off only after this much of it is added, so that 0.3 does not become 0.29999.
_SLACK = 0.01


def _truncated(values: Floats) -> tuple[Floats, Floats]:
    """Return values as whole numbers with their decimal places. Truncation changes no later rounding."""
    sizes = np.abs(np.where(np.isfinite(values) & (values != 0), values, 1))
    shown_places = (_SHOWN_DIGITS - 1 - np.floor(np.log10(sizes))).clip(0, _MOST_PLACES)
    places = np.where(sizes == np.rint(sizes), 0, shown_places + _EXTRA_DIGITS)
    return np.trunc(values * 10.0**places + np.copysign(_SLACK, values)) + 0.0, places


def _decimal(value: float) -> Decimal:
    """Return a value as the script gets it."""
    whole, places = _truncated(np.array(value, np.float64))
    return Decimal(int(whole)).scaleb(-int(places))


def _rounded(value: Decimal, places: int) -> Decimal:
    return value.scaleb(places).to_integral_value(ROUND_HALF_UP).scaleb(-places).normalize() + 0


def number(value: float | None) -> str:
    """Format a number for the page, with a dash for a missing one."""
    if value is None or not np.isfinite(value):
        return "–"
    exact = _decimal(value)
    return f"{_rounded(exact, max(_SHOWN_DIGITS - 1 - exact.adjusted(), 0)):,f}"


def percent(share: float, is_signed: bool = False) -> str:
    """Format a share as a whole percentage, with a dash for a missing one."""
    if not np.isfinite(share):
        return "–"
    whole = int(_rounded(100 * _decimal(share), 0))
    return f"{whole:+,}%" if is_signed and whole else f"{whole:,}%"


def packed(values: Floats) -> str:
    """Encode values in base64, as deflated whole numbers in float64, and then a byte for each one's decimal places.

    The numbers' bytes are shuffled so that like ones stand side by side, which compresses far better.
    """
    whole, places = _truncated(values.astype(np.float64).ravel())
    planes = whole.astype("<f8").reshape(-1, 1).view(np.uint8).T
    return base64.b64encode(zlib.compress(planes.tobytes() + places.astype(np.uint8).tobytes(), 4)).decode()
