"""Limits on the size of the data, which are checked before memory is allocated."""

import ctypes
import os
import sys
from contextlib import suppress
from pathlib import Path

from mtc_fast.errors import InputError

# The first two limits apply to one machine, or to each worker of a cluster.
MAX_SERIES = 10_000_000
MAX_TOTALS = 1_000_000_000  # series × dates
MAX_DATES = 50_000
MAX_COLUMNS = 20_000_000  # dates × delays
# From this many series on, it is better to return freed memory to the system than to keep it for reuse.
_MANY_SERIES = 200_000


def check_dates(n_dates: int, n_delays: int) -> None:
    """Refuse a number of dates, or of dates × delays, that is past the limit."""
    if n_dates > MAX_DATES or n_dates * n_delays > MAX_COLUMNS:
        raise InputError(
            f"{n_dates:,} dates with {n_delays:,} delays are past the limit. Look for a mistyped year, start later "
            "with --since, or choose a longer --step or a shorter --max-delay."
        )


def check_size(n_series: int, n_dates: int, n_delays: int, n_workers: int = 0) -> None:
    """Refuse data with too many dates, or with too many series or totals for each worker."""
    check_dates(n_dates, n_delays)
    share = n_series / max(n_workers, 1)
    if share > MAX_SERIES or share * n_dates > MAX_TOTALS:
        raise InputError(
            f"{n_series:,} pairs of location and feature, over {n_dates:,} dates, are past the limit. Check that "
            "neither --location nor --feature is a column of IDs. Or start later with --since, add up a column with "
            "--sum-over, or share the work among more workers with --cluster."
        )


def check_history(n_dates: int, max_delay: int) -> None:
    """Refuse a ``max_delay`` below 1, or one so long that no date is complete."""
    if max_delay < 1:
        raise InputError("With a single delay nothing arrives late. Give at least two: max_delay 1 or more.")
    if max_delay >= n_dates:
        raise InputError(
            f"max_delay is {max_delay}, but the history has only {n_dates} dates, so none is complete. "
            f"Lower max_delay to {n_dates - 1} or less, or supply more history."
        )


def _memory() -> int:
    """Return the least of the machine's, the container's and the process's memory limits, in bytes.

    If none is known, assume a small laptop's 8 GiB.
    """
    limits = []
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with suppress(ValueError, OSError):
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    with suppress(ImportError):
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    return min((limit for limit in limits if limit > 0), default=8 << 30)


def check_memory(n_values: int, asked: str, bytes_each: int = 8) -> None:
    """Refuse a result that would take over a third of the memory, since the model and a copy need space too."""
    if 3 * n_values * bytes_each > _memory():
        raise InputError(
            f"So many {asked} would take too much of this machine's {_memory() / 1e9:,.1f} GB of memory. "
            f"Ask for fewer {asked}, or sum the series with --by feature (by=['feature'] in Python)."
        )


def release_freed_memory(n_series: int) -> None:
    """Return freed heap memory to the system after a large job, by ``malloc_trim``.

    glibc keeps what threads have freed between arrays that are still in use, which may be a third of the total.
    """
    if n_series >= _MANY_SERIES and sys.platform == "linux":
        getattr(ctypes.CDLL(None), "malloc_trim", int)(0)  # only glibc has it
