import threading

import pytest

from mtc_fast.kernels.threads import map_blocks, threads


def test_results_keep_their_order_and_inner_maps_stay_on_their_thread():
    def outer(block):
        assert set(map_blocks(lambda _: threading.get_ident(), range(5))) == {threading.get_ident()}
        return block**2

    with threads(2):
        assert map_blocks(outer, range(50)) == [block**2 for block in range(50)]


def test_an_error_in_a_block_reaches_the_caller():
    with threads(2), pytest.raises(ZeroDivisionError):
        map_blocks(lambda block: 1 / (block - 7), range(50))
