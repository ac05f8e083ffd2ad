"""Columns as numbers, codes and labels, with the placeholders and names that they may have."""

import datetime

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_array_equal

import mtc_fast as mtc
from mtc_fast.io import names
from mtc_fast.io.sources.table import Table
from mtc_fast.io.values import spellings, unknowns
from mtc_fast.io.values.codes import pair_codes
from mtc_fast.io.values.columns import Columns
from mtc_fast.io.values.keys import as_in_reports
from mtc_fast.reports.options import Options


def column(values, **fields):
    return Columns(Table(pl.DataFrame({"x": values}), **fields))


@pytest.mark.parametrize(
    ("values", "fields", "expected", "mark"),
    [
        (["1,234.5", "(2)", "3-", "\u22124", "$ 5", "1e3", "N/A"], {}, [1234.5, -2, -3, -4, 5, 1000, np.nan], "."),
        (["1.234,5", "1'000", "2 000 €"], {}, [1234.5, 1000, 2000], ","),
        (["0,123"], {}, [0.123], ","),
        (["1", "?"], {}, [1, np.nan], None),
        (["1,234"], {"separator": ","}, [1234], "."),
        (["X", "2", "-9.0"], {"missing": ("x", "-9")}, [np.nan, 2, np.nan], "."),
        ([0, -9], {"missing": ("-", "-9")}, [0, np.nan], None),
        ([datetime.timedelta(hours=47), datetime.timedelta(hours=-1)], {}, [1, -1], None),
        (["1.234", "2,5"], {"numbers": {"x": pl.Series([1.234, None])}}, [1.234, 2.5], ","),
    ],
)
def test_numbers_and_the_mark_that_they_settle(values, fields, expected, mark):
    found, settled = column(values, **fields).numbers("x", None)
    assert_array_equal(found, expected)
    assert settled == mark


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (["1", "1,234"], "'1,234' as one certain number in column 'x', row 1 .*--decimal"),
        (["1,5", "2,5", "few"], "'few' as a number .* row 2 .* with ',' as its decimal mark.*--missing few"),
        ([1, 2, -1e31], "past 1e30, in row 2 "),
        ([[1], [2]], "holds List.*Convert it to text"),
    ],
)
def test_what_is_no_certain_number_is_refused(values, message):
    with pytest.raises(mtc.InputError, match=message):
        column(pl.Series(values, strict=False)).numbers("x", None)


def test_a_comma_in_a_workbook_parts_thousands_with_a_warning():
    with pytest.warns(mtc.DataWarning, match="'1,234' .* commas for thousands"):
        assert column(["1,234"], is_workbook=True).numbers("x", None)[0] == [1234]
    with pytest.raises(mtc.InputError, match="one certain number"):
        column(["1.234"], is_workbook=True).numbers("x", None)
    assert column(["1,234"]).numbers("x", ",")[0] == [1.234]
    kinds = [{"separator": ","}, {"is_workbook": True}, {"separator": ";"}]
    assert [column([1], **kind).settles_decimal for kind in kinds] == [False, False, True]


def test_only_a_written_dash_is_one():
    assert unknowns.is_dash(column(["--", "-0", "0", "-1"]).numbers("x", None)[0]).tolist() == [1, 0, 0, 0]
    assert not unknowns.is_dash(column([-0.0]).numbers("x", None)[0]).any()


def test_a_column_is_numeric_if_most_known_values_are_and_none_is_a_code():
    assert column(["0", "1,5", "a", "NA", " ", None]).is_numeric("x")
    assert not any(column(each).is_numeric("x") for each in (["1", "a"], ["1", "2", "03"], [[1]], [b"1"]))


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([7, None, -2, 7], ["7", "(blank)", "-2", "7"]),
        (pl.Series([127, None, -128], dtype=pl.Int8), ["127", "(blank)", "-128"]),
        ([1, 10**12], ["1", "1000000000000"]),
        ([1.0, np.nan], ["1", "(blank)"]),
        ([1.0, 1.5], ["1.0", "1.5"]),
        ([' "a/b" ', None, "NA"], ["a/b", "(blank)", "NA"]),
        ([datetime.datetime(2024, 1, 2, 23)], ["2024-01-02"]),
        ([f"p{n % 20_000}" for n in range(30_000)],) * 2,
    ],
)
def test_each_row_keeps_its_label(values, expected):
    codes, labels = column(values).labels(("x",), named=True)
    assert labels.gather(codes).to_list() == expected


def test_several_columns_join_their_labels_and_hashes():
    table = Columns(Table(pl.DataFrame({"a": ["x/y/z", "p", "q", "p"], "b": list("rqpq"), "c": ["1/2", "", "3", "4"]})))
    codes, labels = table.labels(("a", "b", "c"), named=True)
    assert labels.gather(codes).to_list() == [r"x\/y\/z/r/1\/2", "p/q/(blank)", "q/p/3", "p/q/4"]
    hashes = table.joint_hashes(("a", "b"))
    assert (hashes == hashes[1]).tolist() == [False, True, False, True]


@pytest.mark.parametrize("n_right", [5, 1 << 31])
def test_pairs_of_codes_come_apart_again(n_right):
    codes, left, right = pair_codes(np.int32([2, 0, 2, 2]), 3, np.int32([4, 1, 0, 4]), n_right)
    assert (left[codes].tolist(), right[codes].tolist(), len(left)) == ([2, 0, 2, 2], [4, 1, 0, 4], 3)


def test_hashes_agree_across_types_and_unknown_ids_have_none():
    assert_array_equal(column([1, 2]).hashes("x"), column([1.0, 2.0]).hashes("x"))
    assert_array_equal(column([" a", "b"]).hashes("x"), column(["b", "a"]).hashes("x")[::-1])
    assert (column(["a", "NA", None]).identities("x") == 0).tolist() == [False, True, True]
    assert Columns(Table(pl.DataFrame({"a": [1, None], "b": [None, None]}))).filled().tolist() == [1, 0]


def test_a_placeholder_date_is_one_that_lies_over_three_years_from_all_others():
    for others, expected in (([1098, 9000], []), ([1099], [0]), ([-1098], []), ([], [])):
        assert unknowns.stand_in_days(np.array([0, *others])).tolist() == expected


@pytest.mark.parametrize(
    ("values", "cumulative", "expected"),
    [
        ([9999, 999], False, [0]),
        ([9999, 1000], False, None),
        ([999, 1], False, None),
        ([5, -32768], False, [1]),
        ([-999, 998], False, [0]),
        ([-999, 999], False, None),
        ([-999, 999], True, [0]),
        ([-999, -333], True, None),
        ([-999, -332], True, [0]),
        ([-999, -999, 5000], False, None),
        ([-999] * 3 + [5000], False, [0, 1, 2]),
        ([-999] * 3 + [-950] * 3 + [-850], False, [0, 1, 2]),
        ([-999] * 3 + [-950] * 4, False, None),
        ([9999] * 3 + [5000], False, None),
    ],
)
def test_a_placeholder_count_is_one_that_its_series_makes_implausible(values, cumulative, expected):
    zeros = np.zeros(len(values), int)
    marked = unknowns.stand_in_counts(np.array(values, float), zeros, zeros, cumulative)
    assert (marked if marked is None else np.flatnonzero(marked).tolist()) == expected


def test_each_series_judges_its_own_placeholders():
    values = np.array([5000, 9999, 9999, 9999, np.nan])
    marked = unknowns.stand_in_counts(values, np.array([0, 0, 1, 0, 0]), np.array([1, 1, 0, 0, 1]), False)
    assert marked.tolist() == [False, False, True, True, False]


@pytest.mark.parametrize(
    ("values", "cumulative", "expected"),
    [
        ([-99] * 3 + [-20] * 2 + [-1] * 9 + [1] * 500, False, [-99]),
        ([-99] * 2, False, []),
        ([-99] * 3 + [-20, -21, -22], False, []),
        ([-1] * 3 + [0] * 146, True, [-1]),
        ([-1] * 3 + [0] * 148, True, []),
    ],
)
def test_short_codes_outnumber_other_negatives(values, cumulative, expected):
    assert unknowns.short_codes(np.array(values), cumulative).tolist() == expected


def test_spellings_of_one_label():
    labels = ["St. Mary's", "01", "1.1", "st marys", "1.0", "11", "ST-MARYS", "0-4", "04", "0\u20134", "É", "e"]
    assert spellings.near_twins(labels) == [(0, 3), (0, 6), (1, 4), (7, 9), (10, 11)]
    assert [spellings.same_text(text) for text in ("\ufeffa\xa0", "a\x01", "a\u200cb")] == ["a", "a", "a\u200cb"]
    assert as_in_reports(["a", "A", "x/y", "1", "z"], ["a", "A", r"x\/y", "01"]) == {
        "a": "a",
        "A": "A",
        "x/y": r"x\/y",
        "1": "01",
    }
    assert spellings.unescaped({r"a\/b", r"c\/d", r"e\/f/g", r"e/f\/g"}, (r"c\/d",)) == {
        "a/b",
        r"c\/d",
        r"e\/f/g",
        r"e/f\/g",
    }


@pytest.mark.parametrize(
    ("test", "yes", "no"),
    [
        (spellings.names_a_total, "All ages|x/ Total|grand_total|00+|Insgesamt|national", "Allen|80+|summit"),
        (names.names_a_case, "Case ID|uuid|claim_no", "no|covid|case_id_type"),
        (names.names_a_count, "N|Cum Paid Loss|deaths", "county|date"),
        (names.names_exposure, "EarnedPremium|Enrollment|members|population|exposure", "count"),
        (names.may_identify, "row|case_id|caseId|ClaimNo|Unnamed: 0", "covid|casino|idea|grow"),
    ],
)
def test_words_are_told_from_those_that_resemble_them(test, yes, no):
    assert list(filter(test, f"{yes}|{no}".split("|"))) == yes.split("|")


def test_options_tell_which_names_count():
    assert names.header_score(Options(location=("My Site",), count="k"), ["my_site", "K", "date", "Date", "x"]) == 3
    assert [names.holds_counts(Options(count=("My K",)), name) for name in ("my_k", "count")] == [True, False]
    options = Options(location=("N",), feature=("value",))
    assert [names.holds_counts(options, name) for name in ("n", "value", "count")] == [False, False, True]


@pytest.mark.parametrize(("most", "n_rows"), [(1000, 1200), (1500, 3000)])
def test_an_id_exceeds_both_limits(most, n_rows):
    spellings.check_repeated("x", most, n_rows, spellings.WHOLE_SOURCE)
    with pytest.raises(mtc.InputError, match=f"{most + 1:,} different values in {n_rows:,} rows.*--sum-over"):
        spellings.check_repeated("x", most + 1, n_rows, spellings.WHOLE_SOURCE)
