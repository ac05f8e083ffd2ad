"""The manual is true: its examples and commands run, and imports point the way that it says."""

import inspect
import re
import shlex
from pathlib import Path

import polars as pl
import pytest

import mtc_fast as mtc
from mtc_fast.backends import pyttb, tensorly
from mtc_fast.cli import main
from tests.helpers.tables import increments, reported_in

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_and_links(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = increments(mtc.datasets.simulate_claims((6, 2, 41, 12)).counts)
    table = table.with_columns(pl.col("feature").replace({"NA": "influenza"}))
    text = page.read_text("utf-8")
    names = {}
    reported_in(table, 0, 39).write_csv("reports.csv")
    reported_in(table, 40, 40).write_csv("next_week.csv")
    for example in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        exec(example, names)
    for command in re.findall(r"^mtc-fast ((?:nowcast|update|backtest) [a-z].*)", text.replace("\\\n", ""), re.M):
        assert main(shlex.split(command, comments=True)) == 0
    for example in re.findall(r"```csv\n(.*?)```", text, re.DOTALL):
        Path("example.csv").write_text(example)
        assert mtc.read_reports("example.csv").reported.ravel().tolist() == [3, 1]
    for link in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / link).exists()


def public():
    """Each public function and class by its full name, with the methods that this package gives the classes."""
    for module in (mtc, mtc.datasets, mtc.plots, tensorly, pyttb):
        own = [name for name, value in vars(module).items() if getattr(value, "__module__", "") == module.__name__]
        for name in getattr(module, "__all__", own):
            found = getattr(module, name)
            if name[0] != "_" and callable(found):
                yield f"{module.__name__}.{name}", found
                for part, method in inspect.getmembers(found, callable) if inspect.isclass(found) else ():
                    if part[0] != "_" and (getattr(method, "__module__", "") or "").startswith("mtc_fast"):
                        yield "", method


def test_every_public_name_is_in_the_reference_with_its_arguments_its_result_and_an_example():
    reference = (ROOT / "docs" / "reference.md").read_text("utf-8")
    for name, found in public():
        assert not name or re.search(rf"::: {name}\b", reference)
        if not (inspect.isclass(found) and issubclass(found, Exception)):
            text = inspect.getdoc(found)
            signature = inspect.signature(found)
            described = set(re.findall(r"\w+", " ".join(re.findall(r"^([\w*, ]+)(?: :|$)", text, re.M))))
            assert {each for each in signature.parameters if each[0] != "_"} - {"self"} <= described, found
            assert inspect.isclass(found) or signature.return_annotation is None or "Returns\n---" in text, found
            assert "Examples\n---" in text, found


def test_the_citation_has_the_packages_version():
    assert f"\nversion: {mtc.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")


@pytest.mark.parametrize("page", ["CONTRIBUTING.md", "docs/architecture.md"])
def test_each_file_that_a_contributor_is_sent_to_exists(page):
    for name in re.findall(r"`([\w/]+(?:\.py|\.md|/))`", (ROOT / page).read_text("utf-8")):
        found = [*ROOT.glob(name), *ROOT.glob(f"mtc_fast/**/{name}")]
        assert found or "NAME" in name, name
