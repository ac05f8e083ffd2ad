"""The batches of rows that text, columnar files, workbooks and frames give."""

import codecs
import datetime
import gzip
import io
import json
import os
import sys
from decimal import Decimal
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xlsxwriter
import zstandard

import mtc_fast as mtc
from mtc_fast._streams import opened
from mtc_fast.io import names
from mtc_fast.io.sources import delimited, opening, text
from mtc_fast.io.sources.frames import from_pandas, from_polars
from mtc_fast.io.sources.leniency import lenient_polars
from mtc_fast.io.sources.pieces import pieces_of
from mtc_fast.io.sources.table import Hints, distinct_names
from mtc_fast.reports.options import Options


def tables(source, warnings=None, **given):
    options = Options(**given)
    hints = Hints(partial(names.header_score, options), partial(names.holds_counts, options))
    pending = [] if warnings is None else warnings
    return [t for piece in pieces_of(source, options.parts) for t in opening.batches(piece, options, hints, pending)]


def rows(source, warnings=None, **given):
    return [row for table in tables(source, warnings, **given) for row in table.frame.rows()]


def workbook(**sheets):
    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer) as book:
        for name, lines in sheets.items():
            sheet = book.add_worksheet(name)
            for n, line in enumerate(lines):
                sheet.write_row(n, 0, line)
    return buffer.getvalue()


SHEET = [["date", "count"], ["x", 1]]


@pytest.mark.parametrize(
    ("content", "name", "options", "message"),
    [
        (b" \n\n", "t.csv", {}, "is empty. It needs a header"),
        (b"abcdefgh\0ijklmnop\n", "t.csv", {}, "not a text table. Give a CSV"),
        (b"\n" * 50 + b"date,count\n", "t.csv", {}, "no header in its first 50 lines. Add one"),
        (b"Title\ndate;count\na;1\nb;2;3\n", "t.csv", {}, "Row 4 of .* 3 fields, but the header has 2.*holds ';'"),
        (b'date,count\na,1\n"b"c"d,2\n', "t.csv", {}, "Row 3 of .* stray or unclosed quote"),
        (b"date,count\n", "t.PQ", {}, "does not begin as Parquet does. Export"),
        (b"date,count\n", "t.parquet", {}, "does not begin as Parquet does. Export"),
        (b"PK\x03\x04abc", "t.ZIP", {}, "zip archive. Unpack it"),
        (b"PK\x03\x04abc", "t.xlsx", {}, "as a workbook: .* Save it again"),
        (b"\xd0\xcf\x11\xe0abc", "t.xls", {}, "as a workbook: .* Save it again"),
        (b"a,b\n", "t.csv", {"encoding": "klingon"}, "no encoding called 'klingon'. Try utf-8"),
        (b"a,b\n", "t.csv", {"encoding": "hex"}, "no encoding called 'hex'"),
        (b"a,b\n1,2\n\xe9,3\n", "t.csv", {"encoding": "utf-8"}, "not valid utf-8 text, from line 3 on. Name its"),
        (b"a,b\n1,\xc3", "t.csv", {"encoding": "utf-8"}, "not valid utf-8 text, from line 2 on"),
        (b"a,b\n\x81,3\n", "t.csv", {}, "not valid utf-8 text"),
        (gzip.compress(b"a,b\n1,2\n" * 9)[:-9], "t.gz", {}, "damaged or cut short .* Download"),
        (workbook(a=[]), "t.xlsx", {}, "is empty. It needs a header"),
        (workbook(a=SHEET, b=SHEET), "t.xlsx", {}, r"several sheets with data: \['a', 'b'\]. Choose one with --sheet"),
        (workbook(a=SHEET), "t.xlsx", {"sheet": "z"}, r"no sheet 'z'. Its sheets are \['a'\]"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_refusal_names_the_cause(file, content, name, options, message):
    with pytest.raises(mtc.InputError, match=message):
        tables(file(content, name), **options)


def test_a_source_that_is_absent_or_no_table_is_refused(tmp_path):
    with pytest.raises(mtc.InputError, match=r"Cannot open .*absent: .* Check the path"):
        tables(tmp_path / "absent")
    with pytest.raises(mtc.InputError, match="or a data frame, not int"):
        tables(3)


@pytest.mark.parametrize("mark", ",;\t|")
def test_the_header_is_the_first_line_with_most_known_names_under_the_longest_title(file, mark):
    content = "a,b,c,d\r\n" * 49 + "date,count\r\nx,1\r\n"
    (table,) = tables(file(content.replace(",", mark)))
    assert (table.frame.to_dicts(), table.first_row, table.separator) == ([{"date": "x", "count": 1}], 51, mark)


def test_without_known_names_the_header_is_the_first_widest_line(file):
    assert tables(file("Title\na;b\nc;d\n"))[0].frame.to_dicts() == [{"a": "c", "b": "d"}]


@pytest.mark.parametrize(
    ("mark", "decimal", "value"), [(",", None, 1.25), (",", ",", "1.250"), (";", None, "1.250"), ("\t", None, "1.250")]
)
def test_a_point_is_taken_for_the_decimal_mark_only_between_commas(file, mark, decimal, value):
    assert rows(file(f"state{mark}count\n007{mark}1.250\n"), decimal=decimal) == [("007", value)]


@pytest.mark.parametrize(("line", "row"), [("a", ("a", None)), ('"a,b"', ("a,b", None))])
def test_the_first_row_may_be_short(file, line, row):
    assert rows(file(f"date,count\n{line}\nb,2\n")) == [row, ("b", 2)]


@pytest.mark.parametrize("spare", [0, 1, 5])
@pytest.mark.parametrize(("end", "label"), [("\n", "é\nb"), ("\r\n", "é"), ("\r", "é")])
def test_blocks_keep_all_rows_in_order_with_their_numbers(file, monkeypatch, spare, end, label):
    monkeypatch.setattr(text, "_BLOCK", 17)
    monkeypatch.setattr(delimited, "spare_threads", lambda: spare)
    found = tables(file(end.join(["date,count", *(f'"{label}",{n}' for n in range(40))])))
    assert len(found) > 5
    assert [(t.first_row + n, *row) for t in found for n, row in enumerate(t.frame.rows())] == [
        (n + 2, label, n) for n in range(40)
    ]


def test_faults_in_later_blocks_name_their_lines(file, monkeypatch):
    monkeypatch.setattr(text, "_BLOCK", 16)
    monkeypatch.setattr(text, "_MAX_LINE", 64)
    start = b"date,count\n" + b"a,1\n" * 20
    warnings = []
    assert rows(file(start + b"\x80,2\n" + b"a,1\n" * 9 + b"\xe9,3\n"), warnings)[20::10] == [("€", 2), ("é", 3)]
    assert [warning.partition(" is ")[0] for warning in warnings] == ["Line 22 of table.csv"]
    with pytest.raises(mtc.InputError, match=r"Row 22 of .* has 3 fields"):
        rows(file(start + b"a,1,2\n"))
    with pytest.raises(mtc.InputError, match=r"never ends\. Check its quotes"):
        rows(file(start + b'"' + b"a,1\n" * 40))


@pytest.mark.parametrize(
    ("mark", "encoding"),
    [("\ufeff", name) for name in ("utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be")]
    + [("", "utf-16-le"), ("", "utf-16-be")],
)
@pytest.mark.parametrize("named", [None, "cp1251"])
def test_an_encoding_that_shows_overrules_the_option(file, mark, encoding, named):
    (table,) = tables(file(f"{mark}date,count\né,1\n".encode(encoding)), encoding=named)
    assert table.frame.to_dicts() == [{"date": "é", "count": 1}]


def test_a_named_encoding_and_windows_bytes_after_a_mark(file):
    assert rows(file("date,count\nЖ,1\n".encode("cp1251")), encoding="cp1251") == [("Ж", 1)]
    assert rows(file("date,count\nあ,1\n".encode("iso2022_jp")), encoding="iso2022_jp") == [("あ", 1)]
    assert rows(file(codecs.BOM_UTF8 + b"date,count\n\xe9,1\n")) == [("é", 1)]


def test_streams_tell_their_share_and_whether_they_are_plain(file):
    content = np.random.default_rng(0).bytes(200_000)
    skippable = b"\x5e\x2a\x4d\x18\x01\0\0\0x"
    for packed in (content, gzip.compress(content), skippable + zstandard.compress(content) + zstandard.compress(b"")):
        with opened(file(packed), Path("name")) as stream:
            assert (stream.head, stream.plain) == (content[:10], packed is content)
            assert (stream.file.read() == content, stream.share()) == (True, 1)
    with opened(file("BZh1,count"), Path("name")) as stream:
        assert (stream.file.read(5), stream.share()) == (b"BZh1,", 0.5)


@pytest.mark.parametrize("n_rows", [10, 20])
@pytest.mark.parametrize("kind", ["eager", "lazy", "parquet", "ipc", "ipc_stream"])
def test_batches_tell_their_first_row_and_share(tmp_path, monkeypatch, kind, n_rows):
    monkeypatch.setattr(opening, "BATCH_ROWS", 3)
    frame = pl.DataFrame({"count": range(n_rows)})
    source = {"eager": frame, "lazy": frame.lazy()}.get(kind, tmp_path / "t[1]")
    if is_file := isinstance(source, Path):
        getattr(frame, f"write_{kind}")(source)
    found = tables(source, missing=("x",))
    assert pl.concat(table.frame for table in found).equals(frame)
    for table in found:
        assert (table.first_row, table.missing) == (table.frame[0, 0] + is_file, ("x",))
        assert table.share == pytest.approx((table.frame[-1, 0] + 1) / n_rows)


def test_numbers_among_text_follow_their_rows_into_batches(monkeypatch):
    monkeypatch.setattr(opening, "BATCH_ROWS", 3)
    found = tables(pd.DataFrame({"count": ["7", 2.5, None, True, Decimal(4)]}))
    assert [table.numbers["count"].to_list() for table in found] == [[None, 2.5, None], [None, 4]]
    assert [table.frame["count"].to_list() for table in found] == [["7", "2.5", None], ["True", "4"]]


def test_a_files_own_column_overrules_its_partition(tmp_path, file):
    (tmp_path / "state=x" / "lob=y").mkdir(parents=True)
    file("state,count\nown,1\n", "state=x/lob=y/0.csv")
    file("state,count\n", "state=x/lob=y/1.csv")
    file("\n", "state=x/lob=y/2.csv")
    assert [t.frame.to_dicts() for t in tables(tmp_path)] == [[{"state": "own", "count": 1, "lob": "y"}]]


def test_the_sheet_with_data_is_found_or_named(file):
    data = [["a", "wide", "title"], ["date", "count"], ["x", 1.5], ["y", "2"]]
    path = file(workbook(empty=[], notes=[["Title"], ["date", "b"], ["c", "d"]], data=data), "t.xlsx")
    (table,) = tables(path)
    assert (table.first_row, table.is_workbook, table.frame["date"].to_list()) == (3, True, ["x", "y"])
    assert table.numbers["count"].to_list() == [1.5, None]
    assert rows(path, sheet="notes") == [("c", "d")]
    assert rows(file(workbook(only=[["Title"], ["a", "b"], ["c", "d"]]), "t.xlsx")) == [("c", "d")]


def test_a_workbook_names_the_extra_that_it_needs(file, monkeypatch):
    monkeypatch.setitem(sys.modules, "fastexcel", None)
    with pytest.raises(ImportError, match="the extra 'excel'"):
        tables(file(workbook(a=SHEET), "t.xlsx"))


def stored_periods(ordinals, frequency):
    kind = pl.Extension("pandas.period", pl.Int64, json.dumps({"freq": frequency}))
    return pl.DataFrame([pl.Series("when", ordinals).ext.to(kind)])


@pytest.mark.parametrize(
    "frequency", ["M", "Q-DEC", "Q-MAR", "Y-JUN", "W-SUN", "W-SAT", "2W-TUE", "D", "h", "min", "s"]
)
def test_stored_periods_begin_where_pandas_says(frequency):
    periods = pd.period_range("2023-12-31 23:59:58", periods=14, freq=frequency)
    assert from_polars(stored_periods(periods.asi8, frequency))["when"].to_list() == list(periods.start_time.date)


def test_business_days_skip_weekends_and_finer_periods_are_refused():
    assert from_polars(stored_periods(range(8), "B"))["when"].dt.day().to_list() == [1, 2, 5, 6, 7, 8, 9, 12]
    with pytest.raises(mtc.InputError, match=r"'when' holds periods of 'ms'\. Convert them to dates"):
        from_polars(stored_periods([1], "ms"))


@pytest.mark.parametrize("zone", ["+05:30", "-03:30"])
def test_zoned_times_keep_their_local_clock(tmp_path, zone):
    frame = pd.DataFrame({"date": pd.to_datetime([f"2024-01-02T00:10{zone}"])})
    frame.to_parquet(tmp_path / "t.parquet")
    assert rows(frame) == rows(tmp_path / "t.parquet") == [(datetime.datetime(2024, 1, 2, 0, 10),)]


def test_only_whole_decimals_that_fit_become_integers_and_only_row_numbers_are_dropped():
    columns = {"a": ["1.0", "2.0"], "b": ["1.0", "2.5"], "c": ["1", "-1e19"]}
    frame = pl.DataFrame({name: list(map(Decimal, texts)) for name, texts in columns.items()})
    frame = from_polars(frame.with_columns(__index_level_0__=1, __index_level_1__=pl.lit("x")))
    assert frame.dtypes == [pl.Int64, pl.Decimal, pl.Decimal, pl.String]


def test_a_pandas_series_an_index_and_periods():
    assert tables(pd.Series([1], pd.Index(["a"], name="state")))[0].frame.columns == ["state", "count"]
    assert tables(pd.Series([1], ["a"], name="deaths"))[0].frame.columns == ["deaths"]
    frame = pd.DataFrame({"q": pd.period_range("2024Q2", periods=1, freq="Q")}, [datetime.date(2024, 1, 2)])
    assert from_pandas(frame).frame.rows() == [("2024-01-02", datetime.datetime(2024, 4, 1))]


def test_names_are_stripped_filled_and_made_distinct():
    assert distinct_names([' " a" ', None, "a", "a", " "]) == ["a", "unnamed 2", "a ", "a  ", "unnamed 5"]


def test_leniency_lasts_until_the_last_reader_leaves_and_spares_the_users_setting(monkeypatch):
    name = "POLARS_IGNORE_TIMEZONE_PARSE_ERROR"
    monkeypatch.delenv(name, raising=False)
    with lenient_polars():
        with lenient_polars():
            pass
        assert os.environ[name] == "1"
    assert name not in os.environ
    monkeypatch.setenv(name, "0")
    with lenient_polars():
        assert os.environ[name] == "0"
    assert os.environ[name] == "0"
