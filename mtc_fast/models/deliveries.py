"""The input of ``update``, a table or an array, added to the stored reports."""

from typing import Any

import numpy as np

from mtc_fast._types import Progress
from mtc_fast.counts.arrays import with_step
from mtc_fast.errors import InputError
from mtc_fast.io.assembly.assemble import Delivery
from mtc_fast.io.assembly.extent import Bounds
from mtc_fast.io.read import deliver, deliver_beside
from mtc_fast.reports import Reports
from mtc_fast.reports.exposure import Exposure, schedule_of_array
from mtc_fast.reports.labelled import Labelled, provenance_after_array
from mtc_fast.timeline import Date, as_day
from mtc_fast.timeline.holidays import Holidays

# The options that can come without new reports.
_BESIDE = {"exposure", "exposure_kind", "groups"}


def _is_array(data: Any) -> bool:
    """Tell whether the data is an array or nested lists, rather than a table, a path or a list of those."""
    nested = isinstance(data, list | tuple) and len(data) > 0 and isinstance(data[0], list | np.ndarray)
    return nested or isinstance(data, np.ndarray)


def _array_exposure(given: Any, later: Labelled) -> Exposure:
    """Read the exposure that comes with an array update.

    An array whose last axis spans all dates gives the exposure of all of them. Any other gives that of the new date, by
    location and feature.
    """
    axes = later.axes
    if np.ndim(given) in (1, 3) and np.shape(given)[-1] == axes.n_dates:
        return Exposure((schedule_of_array(given, axes),))
    of_new_date = np.ma.asarray(given)[..., None] if np.ndim(given) == 2 else given
    new_date = axes._replace(timeline=axes.timeline.after(axes.n_dates - 1), n_dates=1)
    return Exposure((schedule_of_array(of_new_date, new_date, is_dated=True),))


def delivered(stored: Labelled, data: Any, as_of: Date | None, options: dict[str, Any], progress: Progress) -> Delivery:
    """Add a table, an array of the next step, or only exposure or groups to the stored reports."""
    if isinstance(data, Reports):
        raise InputError("update takes the table itself, or the next step as an array. For Reports, call fit.")
    holidays = options.pop("holidays", None)
    if holidays is not None:
        stored = stored._replace(holidays=Holidays.checked(holidays))
    if data is None and options.keys() & _BESIDE and options.keys() <= {*_BESIDE, "sum_over"}:
        return Delivery(deliver_beside(options, stored), amended=False)
    if not _is_array(data):
        bounds = Bounds(as_of=None if as_of is None else as_day("as_of", as_of))
        return deliver(data, options, bounds, stored, stored.counts.stored, progress)
    exposure = options.pop("exposure", None)
    if as_of is not None or options:
        raise InputError("An array is always the next step, and takes no as_of or reading options.")
    later = stored._replace(counts=with_step(stored.counts, data), notes=(), why_no_delays="")
    later = later.with_exposure(None if exposure is None else _array_exposure(exposure, later))
    return Delivery(later._replace(provenance=provenance_after_array(later)), amended=False)
