"""Docstrings say what their functions give, in the words of the manual's glossary."""

import ast
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
SOURCES = sorted((ROOT / "mtc_fast").rglob("*.py"))
# A docstring that opens with one of these, or with no word at all, is a fragment.
FRAGMENTS = """Also And Any Arrays As At Both By Each For From Here If In It Its Of On Only Or So That These They
    This Those To What When Where Whether Which With Without"""
ARTICLES = "A An The All One"


def openings(path):
    """Each function's name, whether it is a property, and the first line of its docstring."""
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.FunctionDef) and (text := ast.get_docstring(node)):
            is_property = any("property" in ast.unparse(each) for each in node.decorator_list)
            yield node.name, is_property, text.partition("\n\n")[0]


@pytest.mark.parametrize("folder", sorted({path.relative_to(ROOT).parts[1] for path in SOURCES}))
def test_a_docstring_opens_with_one_line_that_says_what_its_function_does(folder):
    unclear = []
    for path in (path for path in SOURCES if path.relative_to(ROOT).parts[1] == folder):
        for name, is_property, opening in openings(path):
            first = re.match(r"[A-Z][a-z]*\b|", opening)[0]
            allowed = [*ARTICLES.split(), "Whether"] if is_property else []
            is_fragment = not first or (first in [*FRAGMENTS.split(), *ARTICLES.split()] and first not in allowed)
            if is_fragment or "\n" in opening or not opening.endswith("."):
                unclear.append(f"{path.relative_to(ROOT)}: {name}")
    assert not unclear, "\n".join(unclear)
