import errno
import tempfile

import numpy as np
import pytest

from mtc_fast.io.layouts import batches
from tests.io.layouts.small import read, triangle


@pytest.mark.parametrize("value", [127, 128, -128, -129, 32_767, 32_768, -32_769, 2**31 - 1, 2**31, -(2**31) - 1, 0.5])
def test_narrowing_keeps_a_value_at_the_edge_of_each_type(value):
    assert batches.narrowest(np.array([1, value])).tolist() == [1, value]


def test_a_spool_keeps_its_budget_in_memory_and_slices_the_rest():
    first = np.arange(4, dtype=np.int32)
    with batches.Spool(first.nbytes) as spool:
        assert spool.keep(first) is first
        kept = [spool.keep(first + n) for n in (10, 20)]
        assert np.asarray(kept[0][1:3]).tolist() == [11, 12]
        kept.append(spool.keep(first + 30))
        assert all(isinstance(each, batches.Spooled) for each in kept)
        assert [np.asarray(each[2:4]).tolist() for each in kept] == [[12, 13], [22, 23], [32, 33]]


def test_a_full_disk_names_the_folder_and_the_remedy(monkeypatch):
    def full():
        raise OSError(errno.ENOSPC, "No space left")

    monkeypatch.setattr(batches, "SPOOL_BYTES", 0)
    monkeypatch.setattr(tempfile, "TemporaryFile", full)
    with pytest.raises(OSError, match=r"No space left.*TMPDIR") as caught:
        read(triangle(4))
    assert (caught.value.errno, caught.value.filename) == (errno.ENOSPC, tempfile.gettempdir())
