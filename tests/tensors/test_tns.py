"""Sparse tensors from .tns files."""

import gzip

import numpy as np
import pytest

import mtc_fast as mtc
from mtc_fast.decompositions.sparse import sorted as sorted_module
from mtc_fast.kernels import threads
from mtc_fast.tensors.cells import as_cells


@pytest.fixture(autouse=True, scope="module")
def many_blocks():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(threads, "_BLOCK_WORK", 20_000)
        patch.setattr(sorted_module, "RUN_ENTRIES", 1000)
        yield


@pytest.mark.parametrize(
    "text",
    [
        "1 1 2 1.5\n2 3 1 -4\n",
        "0 0 1 1.5\n1 2 0 -4",
        "# a comment\n\n1\t1\t2\t1.5\r\n2\t3\t1\t-4\r\n\r\n",
        "\ufeff  1  1 2   15e-1 # one\n2.0 3 1e0 -4 \n",
        "1 1 2 1.5\r2 3 1 -4\r",
        "sptensor\n3\n2 3 2\n2\n1 1 2 1.5\n2 3 1 -4\n",
        "sptensor indices-start-at-zero\n3\n2 3 2\n2\n0 0 1 1.5\n1 2 0 -4\n",
    ],
)
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_tns_spellings(tmp_path, text, pack):
    path = tmp_path / "x.tns"
    path.write_bytes(pack(text.encode()))
    shape, coords, values = as_cells(path)
    assert (shape, np.array(coords).tolist(), values.tolist()) == ((2, 3, 2), [[0, 1], [0, 2], [1, 0]], [1.5, -4])


def test_a_header_gives_the_shape(tmp_path):
    path = tmp_path / "x.tns"
    path.write_text("sptensor indices-start-at-zero\n2\n7 9\n1\n1 2 5\n")
    shape, coords, _ = as_cells(path)
    assert (shape, np.ravel(coords).tolist()) == ((7, 9), [1, 2])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (b"# c\n1 1 1\n\n1 x 2\n", "line 4"),
        (b"1 1 1\n1 2\n", "line 2"),
        (b"1 1 1\n1 2 3 4\n", "line 2"),
        (b"1 1 1\n1 -2 3\n", "line 2"),
        (b"1 1 1\n1 2.5 3\n", "line 2"),
        (b"1 1 1\n1 2 nan\n", "line 2|NaN"),
        (b"sptensor\n2\n2 2\n2\n1 1 1\n2 2 1,5\n", "line 6"),
        (b"sptensor\n2\n2 2\n3\n1 1 1\n2 2 1\n", "declares 3 cells"),
        (b"sptensor\n2\n2 2\n1\n1 3 1\n", "declares"),
        (b"sptensor\n3\n2 2\n1\n1 1 1\n", "header"),
        (b"sptensor\n", "header"),
        (b"# nothing\n", "no cells"),
        (b"", "no cells"),
        (gzip.compress(b"1 1 1\n" * 999, mtime=0)[:-9], "damaged or cut short"),
        (gzip.compress(b"1 1 1\n" * 999, mtime=0)[:12] + b"\xff" * 40, "damaged or cut short"),
    ],
)
def test_a_bad_tns_file_is_refused(tmp_path, text, message):
    path = tmp_path / "x.tns.gz"
    path.write_bytes(text)
    with pytest.raises(mtc.InputError, match=message):
        mtc.prepare(path)
