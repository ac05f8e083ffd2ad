import contextvars
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from threadpoolctl import threadpool_info

from mtc_fast.kernels import blas
from mtc_fast.kernels.threads import allowed_threads, map_blocks, threads


def test_results_keep_their_order_through_inner_maps():
    with threads(2):
        assert map_blocks(lambda n: sum(map_blocks(lambda _: n, range(n))), range(50)) == [n**2 for n in range(50)]


@pytest.mark.skipif(allowed_threads() < 2, reason="there is one core")
def test_a_core_that_has_run_out_of_blocks_helps_inside_the_last_one():
    seen = set()

    def inner(_):
        seen.add(threading.get_ident())
        time.sleep(0.01 * (len(seen) == 1))

    with threads(2):
        map_blocks(lambda n_inner: map_blocks(inner, range(n_inner)), [0, 1000])
    assert len(seen) == 2


def test_one_thread_is_the_callers():
    with threads(1):
        assert set(map_blocks(lambda _: threading.get_ident(), range(50))) == {threading.get_ident()}


def test_an_error_in_a_block_reaches_the_caller():
    with threads(2), pytest.raises(ZeroDivisionError):
        map_blocks(lambda block: 1 / (block - 7), range(50))


def blas_threads():
    return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}


def test_blas_is_limited_while_any_thread_works_and_free_afterwards():
    before = blas_threads()
    if before <= {1}:
        pytest.skip("BLAS has one thread anyway")
    with ThreadPoolExecutor(1) as other:
        mine = threads(None)
        theirs = contextvars.Context(), threads(None)
        mine.__enter__()
        other.submit(theirs[0].run, theirs[1].__enter__).result()
        mine.__exit__(None, None, None)
        assert 1 in blas_threads()
        other.submit(theirs[0].run, theirs[1].__exit__, None, None, None).result()
        assert blas_threads() == before
        assert 1 in other.submit(threads(None)(blas_threads)).result()
    assert blas_threads() == before


class LimitedByThread(threading.local):
    """As MKL is, and OpenBLAS on OpenMP."""

    num_threads = 4

    def set_num_threads(self, n_threads):
        self.num_threads = n_threads


def test_a_limit_that_is_each_threads_own(monkeypatch):
    library = LimitedByThread()
    monkeypatch.setattr(blas._libraries, "by_thread", [])
    with threads(None):
        pass
    blas._libraries.by_thread.append(library)
    library.filepath = ""

    def seen(_):
        time.sleep(0.01)
        return library.num_threads

    with ThreadPoolExecutor(1) as other:
        theirs = contextvars.Context(), threads(None)
        with threads(None):
            other.submit(theirs[0].run, theirs[1].__enter__).result()
            assert other.submit(seen, 0).result() == 1
            assert set(map_blocks(seen, range(8))) == {1}
        assert library.num_threads == 4
        other.submit(theirs[0].run, theirs[1].__exit__, None, None, None).result()
        assert other.submit(seen, 0).result() == 4


@pytest.mark.parametrize("loading", ["import scipy.linalg", "pass"], ids=["between calls", "amid a call"])
def test_a_blas_that_is_loaded_later_is_limited_too(loading):
    script = f"""
import numpy as np
from threadpoolctl import threadpool_info
from mtc_fast.decompositions.classic.eigen import leading_eigenpairs
from mtc_fast.kernels.threads import threads

def limits():
    return {{each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}}

before = limits()
with threads(None):
    pass
{loading}
with threads(None):
    leading_eigenpairs(np.eye(3), 1)
    assert limits() <= {{1}}, limits()
assert limits() == before
"""
    subprocess.run([sys.executable, "-c", script], check=True)
