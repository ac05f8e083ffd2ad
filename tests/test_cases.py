"""The shared inputs that once went wrong, judged by their own script."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

CHECK = Path(__file__).parents[2] / "shared" / "cases" / "check"


@pytest.mark.skipif(not CHECK.exists(), reason="the shared cases are absent")
@pytest.mark.parametrize(
    "options", [["--cases", CHECK.parent / name] for name in ("", "events", "feeds")], ids=["files", "events", "feeds"]
)
def test_every_case_holds(options):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    done = subprocess.run(
        [sys.executable, CHECK, *options], env=os.environ | {"PATH": path}, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout
