"""A large nowcast is written in parts, and the file is that of the whole table."""

import io

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import mtc_fast as mtc
from mtc_fast.cli.writers import as_text, write_as
from mtc_fast.models.parts import Parts, nowcast_parts
from mtc_fast.results import groups

NO_CHOICE = {"by": None, "window": 1, "select": None, "per": None, "total": None}
LEVELS = [0.1, 0.8]


@pytest.fixture
def model(small_blocks, monkeypatch):
    """With exposure, a negative series and an unknown cell, in ten blocks."""
    monkeypatch.setattr(groups, "allowed_threads", lambda: 1)
    counts = np.random.default_rng(0).poisson(30, (24, 2, 25, 4)).astype(float)
    counts[20, 1] *= -1
    counts[13, 0, -2, 1] = np.nan
    labels = [f"p{n:02}" for n in range(24)]
    return mtc.ChainLadder().fit(
        mtc.Reports.from_array(counts, locations=labels, exposure=np.arange(1.0, 25)[:, None, None])
    )


def test_the_parts_are_the_rows_of_the_whole_nowcast(model):
    few = {"location": ["p01", "p20", "p23"]}
    for tail, chosen, n_parts in [
        (1, {}, 3),
        (1, {"select": few, "per": 100, "total": "all of them"}, 3),
        (1.1, {"by": ["location"], "window": 3}, 3),
        (1.2, {"select": few, "window": 24}, 2),
        (1, {"by": ["feature"], "select": few}, 1),
    ]:
        table = nowcast_parts(model, LEVELS, tail, **NO_CHOICE | chosen)
        frames = list(table.frames)
        whole = model.nowcast(LEVELS, tail=tail, **chosen).to_frame()
        assert len(frames) == n_parts
        assert_frame_equal(pl.concat(frames), whole, check_exact=True)
        assert b"".join(as_text(table._replace(frames=frames))) == b"".join(as_text(Parts([whole])))


def test_text_is_written_before_the_second_part_is_worked_out(model):
    table = nowcast_parts(model, LEVELS, 1, **NO_CHOICE)
    next(as_text(table))
    assert len(list(table.frames)) == 2


def test_a_column_is_written_as_whole_numbers_only_if_it_is_whole_in_every_part():
    frames = [pl.DataFrame({"a": [1.0], "b": [2.0]}), pl.DataFrame({"a": [1.5], "b": [3.0]})]
    assert b"".join(as_text(Parts(frames))) == b"a,b\n1.0,2\n1.5,3\n"
    assert b"1.5" in b"".join(as_text(Parts(frames, whole=["a", "b"])))


def numbered(n_parts, failure=None):
    yield from (pl.DataFrame({"part": [n]}) for n in range(n_parts))
    if failure:
        raise failure


@pytest.mark.parametrize(("kind", "read"), [("parquet", pl.read_parquet), ("json", pl.read_json)])
def test_parts_make_one_file_in_their_order(kind, read):
    file = io.BytesIO()
    write_as(kind, Parts(numbered(9)), file)
    assert read(file.getvalue())["part"].to_list() == list(range(9))


@pytest.mark.parametrize("failure", [KeyboardInterrupt, MemoryError])
def test_a_part_that_fails_leaves_no_file_that_looks_whole(failure):
    file = io.BytesIO()
    with pytest.raises(failure):
        write_as("parquet", Parts(numbered(3, failure)), file)
    with pytest.raises(pl.exceptions.PolarsError):
        pl.read_parquet(file.getvalue())


def test_a_full_disk_ends_the_writing_of_parts():
    class Full(io.BytesIO):
        def write(self, _):
            raise OSError(28, "No space left on device")

    with pytest.raises(OSError, match="No space"):
        write_as("parquet", Parts(numbered(50)), Full())
