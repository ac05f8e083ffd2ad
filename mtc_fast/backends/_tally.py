"""The count of calls that took the fast path, and of those that were left to the original, by reason."""

import logging
import threading
from collections import Counter

_log = logging.getLogger("mtc_fast.backends")
_lock = threading.Lock()
# The calls by function and reason. The reason of the fast path is None.
_calls = Counter[tuple[str, str | None]]()


def count(function: str, reason: str | None) -> None:
    with _lock:
        _calls[function, reason] += 1


def take() -> Counter[tuple[str, str | None]]:
    """Return the counts so far, and start again from none."""
    with _lock:
        calls = _calls.copy()
        _calls.clear()
    return calls


def report() -> None:
    """Log the counts so far at the level INFO, and start again from none."""
    calls = take()
    n_fast = sum(n_calls for (_, reason), n_calls in calls.items() if reason is None)
    _log.info("%d of %d calls took the fast path.", n_fast, calls.total())
    for (function, reason), n_calls in calls.most_common():
        if reason is None:
            _log.info("%s: %d on the fast path.", function, n_calls)
        else:
            _log.info("%s: %d left to the original, since %s.", function, n_calls, reason)
