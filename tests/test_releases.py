"""What was released keeps working: its names, arguments and flags, and its model files."""

import dataclasses
import importlib
import inspect
import io
import json
import re
import zipfile
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mtc_fast as mtc
from mtc_fast.cli.arguments import parser
from mtc_fast.methods.auto import summary

FIXTURES = Path(__file__).parent / "fixtures"
METHODS = ["AutoMTC", "MTC", "ChainLadder", "Naive"]


def find(name):
    module, path = re.fullmatch(r"(mtc_fast(?:\.backends\.\w+)?)\.(.*)", name).groups()
    found = importlib.import_module(module)
    for part in path.split("."):
        fields = {field.name: field for field in dataclasses.fields(found)} if dataclasses.is_dataclass(found) else {}
        found = fields.get(part) or getattr(found, part)
    return found


def spelled(parameter):
    stars = {parameter.KEYWORD_ONLY: "*", parameter.VAR_KEYWORD: "**"}.get(parameter.kind, "")
    return stars + parameter.name + ("" if parameter.default is parameter.empty else f"={parameter.default!r}")


def test_every_released_name_argument_and_flag():
    """In released.txt a star marks an argument that is given by keyword."""
    commands = next(action.choices for action in parser()._actions if isinstance(action.choices, dict))
    for line in (FIXTURES / "released.txt").read_text("utf-8").splitlines():
        if line.startswith("mtc-fast"):
            _, command, flag, *choices = line.split()
            action = commands[command]._option_string_actions[flag]
            assert set(choices) <= set(action.choices or choices), line
            continue
        name, called, arguments = line.removesuffix(")").partition("(")
        found = find(name)
        then = re.findall(r"(?:[^,(\s]|\(.*?\))+", arguments)
        if called:
            now = [spelled(each) for each in inspect.signature(found).parameters.values() if each.name != "self"]
            positional = [argument for argument in then if not argument.startswith("*")]
            assert now[: len(positional)] == positional, line
            assert set(then) <= set(now), line
            assert all("=" in argument for argument in set(now) - set(then)), line


@pytest.mark.parametrize("name", METHODS)
def test_format_1_takes_an_array(name):
    with np.load(FIXTURES / "format-1.npz") as expected:
        model = mtc.load(FIXTURES / f"format-1-{name}.mtc")
        assert_allclose(model.nowcast().estimate, expected[name])
        assert model.update(np.ones((4, 2, 3))).nowcast([0.5]).estimate.shape == (4, 2, 17)


@pytest.mark.parametrize("kind", ["increments", "totals"])
@pytest.mark.parametrize("name", METHODS)
@pytest.mark.parametrize("format", [1, 2, 3])
def test_each_format_gives_its_old_nowcast_and_takes_its_next_delivery(format, kind, name, tmp_path):
    folder = FIXTURES / f"format-{format}"
    with np.load(folder / "expected.npz") as expected:
        saved = expected[f"{kind} {name} saved"]
        updated = expected[f"{kind} {name} updated"]
    mtc.load(folder / f"{kind}-{name}.mtc").save(tmp_path / "again.mtc")
    for path in (folder / f"{kind}-{name}.mtc", tmp_path / "again.mtc"):
        model = mtc.load(path)
        result = model.nowcast([0.1, 0.9])
        assert_allclose([result.reported, result.estimate], saved[:2])
        # Quantiles are worked out afresh from the saved record of errors, and allow for the unknown cells.
        widths = [(high - low)[..., -3:].sum() for low, high in (result.quantiles.values(), saved[2:])]
        assert widths[0] == pytest.approx(widths[1], rel=0.3)
        result = model.update(FIXTURES / "format-1" / f"{kind}-delivery.csv").nowcast([0.1, 0.9])
        assert_allclose(result.reported, updated[0])
        to_come = (result.estimate - result.reported).sum()
        if (format, kind) == (
            1,
            "totals",
        ) and name != "Naive":  # that release multiplied a total that came as a backlog
            assert 0.7 < to_come / (updated[1] - updated[0]).sum() < 1
        elif name == "AutoMTC":  # whose method has changed
            assert to_come == pytest.approx((updated[1] - updated[0]).sum(), rel=0.1)
        else:
            assert_allclose(result.estimate, updated[1], rtol=1e-6)


@pytest.mark.parametrize("name", [*METHODS, "AutoMTC-on-rates", "CapeCod", "BornhuetterFerguson"])
def test_format_4_with_exposure_and_judgment(name):
    folder = FIXTURES / "format-4"
    model = mtc.load(folder / f"{name}.mtc")
    with np.load(folder / "expected.npz") as expected:
        assert_allclose(model.nowcast().estimate, expected[f"{name} saved"], rtol=1e-6)
        tolerance = 0.05 if name.startswith("AutoMTC") else 1e-3  # its update is now a fit
        updated = model.update(folder / "delivery.csv").nowcast().estimate
        assert_allclose(updated, expected[f"{name} updated"], rtol=tolerance)


def test_a_daily_model_of_format_2_with_pooled_locations(monkeypatch):
    monkeypatch.setattr(summary, "_SAMPLE_SERIES", 32)
    monkeypatch.setattr(summary, "_POOLED_SERIES", 32)
    with np.load(FIXTURES / "format-2-daily" / "expected.npz") as expected:
        model = mtc.load(FIXTURES / "format-2-daily" / "AutoMTC.mtc")
        assert_allclose(model.nowcast().estimate, expected["saved"][0])
        result = model.update(expected["release"]).nowcast()
        to_come = [(each - result.reported).sum() for each in (result.estimate, expected["updated"])]
    assert to_come[0] == pytest.approx(to_come[1], rel=0.25)


@pytest.mark.filterwarnings("ignore::mtc_fast.DataWarning")
@pytest.mark.parametrize("name", METHODS[:3])
def test_format_3_with_unknown_cells_signs_and_holidays(name, tmp_path):
    folder = FIXTURES / "format-3-events"
    mtc.load(folder / f"{name}.mtc").save(tmp_path / "again.mtc")
    with np.load(folder / "expected.npz") as expected:
        for path in (folder / f"{name}.mtc", tmp_path / "again.mtc"):
            model = mtc.load(path)
            assert_allclose(model.nowcast().estimate, expected[f"{name} saved"], rtol=1e-6)
            assert_allclose(model.update(expected["release"]).nowcast().estimate, expected[f"{name} updated"], rtol=0.2)


@pytest.mark.parametrize("name", ["AutoMTC-on-rates", "CapeCod"])
def test_format_4_keeps_its_exposure(name, tmp_path):
    path = FIXTURES / "format-4" / f"{name}.mtc"
    with zipfile.ZipFile(path) as archive:
        saved = json.loads(archive.read("manifest.json"))["reports"]["exposure"]
        values = np.load(io.BytesIO(archive.read(saved["values"])))
    mtc.load(path).save(tmp_path / "again.mtc")
    for reports in (mtc.load(each).reports_ for each in (path, tmp_path / "again.mtc")):
        locations = [saved["locations"].index(label) for label in reports.locations]
        dates = [saved["days"].index(day) for day in reports.dates.astype(int)]
        assert_allclose(reports.exposure, np.broadcast_to(values[locations][..., dates], reports.shape[:3]))
