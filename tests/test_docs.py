"""The manual is true: its examples and commands run, and imports point the way that it says."""

import re
import shlex
from pathlib import Path

import pytest

import mtc_fast as mtc
from mtc_fast.cli import main

from .tables import increments, reported_in

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_and_links(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table, text, names = increments(mtc.datasets.simulate_claims((6, 2, 41, 12)).counts), page.read_text(), {}
    reported_in(table, 0, 39).write_csv("reports.csv")
    reported_in(table, 40, 40).write_csv("next_week.csv")
    for example in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        exec(example, names)
    for command in re.findall(r"^mtc-fast ((?:nowcast|update|backtest) [a-z].*)", text, re.MULTILINE):
        assert main(shlex.split(command, comments=True)) == 0
    for example in re.findall(r"```csv\n(.*?)```", text, re.DOTALL):
        Path("example.csv").write_text(example)
        assert mtc.read_reports("example.csv").reported.ravel().tolist() == [3, 1]
    for link in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / link).exists()


def test_imports_point_down():
    layers = ["cli backends __main__", "backtest plots page datasets", "models", "io", "reports timeline", "solver"]
    layers += ["tensors", "kernels", "errors _types _version"]
    depth = {name: n for n, layer in enumerate(layers) for name in layer.split()}
    for path in set(ROOT.glob("mtc_fast/**/*.py")) - {ROOT / "mtc_fast" / "__init__.py"}:
        own = depth[path.relative_to(ROOT).parts[1].removesuffix(".py")]
        imported = re.findall(r"^ *from mtc_fast(?:\.| import )(\w+)", path.read_text(), re.MULTILINE)
        assert all(depth[name] >= own for name in imported), path
