"""Sizes that are refused before they cost memory."""

import ctypes
import os
import sys
from contextlib import suppress
from pathlib import Path

from mtc_fast.errors import InputError

# The first two hold for one machine, or for each worker of a cluster.
MAX_SERIES = 10_000_000
MAX_TOTALS = 1_000_000_000  # series × dates
MAX_DATES = 50_000
MAX_COLUMNS = 20_000_000  # dates × delays
# From so many series on, memory that is kept for later use costs more than getting it anew.
_MANY_SERIES = 200_000


def check_dates(n_dates: int, n_delays: int) -> None:
    if n_dates > MAX_DATES or n_dates * n_delays > MAX_COLUMNS:
        raise InputError(
            f"{n_dates:,} dates with {n_delays:,} delays are past the limit. Look for a mistyped year, start later "
            "with --since, or choose a longer --step or a shorter --max-delay."
        )


def check_size(n_series: int, n_dates: int, n_delays: int, n_workers: int = 0) -> None:
    check_dates(n_dates, n_delays)
    share = n_series / max(n_workers, 1)
    if share > MAX_SERIES or share * n_dates > MAX_TOTALS:
        raise InputError(
            f"{n_series:,} pairs of location and feature, over {n_dates:,} dates, are past the limit. Check that "
            "neither --location nor --feature is a column of IDs. Or start later with --since, add up a column with "
            "--sum-over, or share the work among more workers with --cluster."
        )


def check_history(n_dates: int, max_delay: int) -> None:
    if max_delay < 1:
        raise InputError("With a single delay nothing arrives late. Give at least two: max_delay 1 or more.")
    if max_delay >= n_dates:
        raise InputError(
            f"max_delay is {max_delay}, but the history has only {n_dates} dates, so none is complete. "
            f"Lower max_delay to {n_dates - 1} or less, or supply more history."
        )


def _memory() -> int:
    """The least of the machine's, the container's and the process's bytes, or else those of a small laptop."""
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
    """A result may take a third of the memory, since the model and a copy of it need room too."""
    if 3 * n_values * bytes_each > _memory():
        raise InputError(
            f"So many {asked} would take too much of this machine's {_memory() / 1e9:,.1f} GB of memory. "
            f"Ask for fewer {asked}, or sum the series with --by feature (by=['feature'] in Python)."
        )


def release_freed_memory(n_series: int) -> None:
    """After large work.

    glibc keeps what threads have freed between arrays that live on, which may be a third of all.
    """
    if n_series >= _MANY_SERIES and sys.platform == "linux":
        getattr(ctypes.CDLL(None), "malloc_trim", int)(0)  # other C libraries have none
