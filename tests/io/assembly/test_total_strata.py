"""A total among the strata, where some places have nothing but the total."""

import polars as pl
import pytest

import mtc_fast as mtc
from tests.io.layouts.small import triangle


def test_it_is_compared_only_where_its_parts_are_there_too():
    courses = {"young": (10, 5), "old": (30, 15), "everyone": (40, 20)}
    parts = [triangle(9, course, location="a", feature=name) for name, course in courses.items()]
    alone = triangle(9, (400, 200), location="b", feature="everyone")
    with pytest.warns(mtc.DataWarning, match="'everyone' looks like the sum"):
        mtc.read_reports(pl.concat([*parts, alone]), 1)
