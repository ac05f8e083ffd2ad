"""Each limit at its bound."""

from types import SimpleNamespace

import pytest

import mtc_fast as mtc
from mtc_fast.counts import limits


@pytest.mark.parametrize(
    ("check", "most", "past", "message"),
    [
        (limits.check_size, (1, 50_000, 2), (1, 50_001, 2), "50,001 dates with 2 delays.*--since"),
        (limits.check_size, (1, 20_000, 1000), (1, 20_000, 1001), "20,000 dates with 1,001 delays"),
        (limits.check_size, (10**7, 3, 2), (10**7 + 1, 3, 2), "10,000,001 pairs.*over 3 dates.*--cluster"),
        (limits.check_size, (10**6, 1000, 2), (10**6, 1001, 2), "1,000,000 pairs.*over 1,001 dates"),
        (limits.check_size, (3 * 10**7, 100, 2, 3), (3 * 10**7, 100, 2, 2), "30,000,000 pairs"),
        (limits.check_history, (5, 1), (5, 0), "single delay.*max_delay 1 or more"),
        (limits.check_history, (5, 4), (5, 5), "max_delay is 5.*only 5 dates.*to 4 or less"),
        (limits.check_memory, (10**8, "draws"), (10**8 + 1, "draws"), "2.4 GB of memory. Ask for fewer draws"),
        (limits.check_memory, (2 * 10**8, "draws", 4), (2 * 10**8 + 1, "draws", 4), "So many draws"),
    ],
)
def test_a_limit_allows_its_bound_and_refuses_more(check, most, past, message, monkeypatch):
    monkeypatch.setattr(limits, "_memory", lambda: 2_400_000_000)
    check(*most)
    with pytest.raises(mtc.InputError, match=message):
        check(*past)


@pytest.mark.posix
@pytest.mark.parametrize(
    ("pages", "container", "process", "least"),
    [(3, "max", -1, 3000), (3, "2000\n", -1, 2000), (3, "2000", 500, 500), (-1, "max", -1, 8 << 30)],
)
def test_memory_is_the_least_of_the_known_limits(monkeypatch, pages, container, process, least):
    monkeypatch.setattr(limits, "os", SimpleNamespace(sysconf={"SC_PAGE_SIZE": 1000, "SC_PHYS_PAGES": pages}.get))
    monkeypatch.setattr(limits, "Path", lambda _: SimpleNamespace(read_text=lambda: container))
    monkeypatch.setattr("resource.getrlimit", lambda _: (process, -1))
    assert limits._memory() == least


@pytest.mark.parametrize(("n_series", "expected"), [(199_999, []), (200_000, [0])])
def test_memory_is_released_only_after_a_large_job(monkeypatch, n_series, expected):
    calls = []
    monkeypatch.setattr(limits, "sys", SimpleNamespace(platform="linux"))
    monkeypatch.setattr(limits, "ctypes", SimpleNamespace(CDLL=lambda _: SimpleNamespace(malloc_trim=calls.append)))
    limits.release_freed_memory(n_series)
    assert calls == expected
