"""Whole commands on a warehouse export, each in a new process, so that its start and its peak memory count."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import mtc_fast as mtc

from . import data
from .exports import MAX_DELAY, Export
from .measure import Job, Run, Seconds, as_installed

_RESULT = ["--quantiles", "0.025", "0.5", "0.975", "--out"]
_READING = ["--parts", "--step", "week", "--max-delay", str(MAX_DELAY)]
# The command, which says its peak as it exits. The peak that a parent could ask for would include the parent's own.
_PROGRAM = """import os, sys
from mtc_fast.cli import program

def end(status, at_once=os._exit):
    facts = open("/proc/self/status").read() if sys.platform == "linux" else "VmHWM: nan"
    print(facts.partition("VmHWM:")[2].split()[0], flush=True)
    at_once(status)

os._exit = end
end(program())
"""


class Commands:
    """The commands of the release in ``home``, which is by default this one, with a folder for their files."""

    def __init__(self, export: Export, home: Path | None = None) -> None:
        self.export = export
        self.home = home or Path(mtc.__file__).parents[1]
        self.folder = Path(tempfile.mkdtemp(dir=data.scratch().name))
        self.model = self.folder / "saved.mtc"

    def _run(self, *words: Any) -> Run:
        command = [sys.executable, "-c", _PROGRAM, *words, *_RESULT, self.folder / "nowcast.parquet"]
        started = time.perf_counter()
        done = subprocess.run(command, cwd=self.home, env=as_installed(), check=True, capture_output=True)
        return Run(time.perf_counter() - started, float(done.stdout) * 1024 / 1e6, None)

    def first(self, *options: Any) -> Run:
        """From the export's lines to a nowcast with three quantiles, in Parquet."""
        return self._run("nowcast", self.export.folder(), *_READING, *options)

    def weekly(self) -> Run:
        """The same nowcast after one more week's lines, with the model saved and the one before it kept."""
        if not self.model.exists():
            self.first("--save", self.model)
        updated = shutil.copyfile(self.model, self.folder / "updated.mtc")
        with updated.open("r+b") as file:
            os.fsync(file.fileno())  # or the command would wait for the copy to reach the disk
        run = self._run("update", updated, self.export.next_week().folder())
        return run._replace(result=updated.stat().st_size / 1e6)


def weekly(export: Export) -> Job:
    commands = Commands(export)
    return lambda: Seconds(commands.weekly().seconds)
