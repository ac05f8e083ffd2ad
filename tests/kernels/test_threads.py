import contextvars
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from threadpoolctl import threadpool_info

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
