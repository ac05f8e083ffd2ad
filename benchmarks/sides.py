"""Jobs in processes of their own, so that this code and an earlier commit can take turns."""

import io
import pickle
import subprocess
import sys
import tarfile
import warnings
from collections.abc import Callable
from contextlib import ExitStack
from functools import cache
from pathlib import Path
from typing import Any, Self

from . import data
from .measure import Job, Seconds, as_installed, reference_job, timed

RELEASE = "6df9185"
ROOT = Path(__file__).parents[1]


@cache
def unpacked(commit: str) -> Path:
    """The package as it was there. It is kept with its compiled kernels."""
    name = subprocess.check_output(["git", "rev-parse", f"{commit}^{{commit}}"], cwd=ROOT, text=True).strip()
    folder = data.kept() / name
    if not folder.exists():
        archive = subprocess.check_output(["git", "archive", name, "mtc_fast"], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            partial = folder.with_suffix(".partial")
            files.extractall(partial, filter="data")
        partial.rename(folder)
    return folder


class Side(ExitStack):
    """A process that imports the package from ``home``, sets a job up, and runs it whenever it is called."""

    def __init__(self, home: Path, make: Callable[..., Job], *arguments: Any) -> None:
        super().__init__()
        code = f"import sys; sys.path[:0] = {[str(home), str(ROOT)]}; from benchmarks.sides import serve; serve()"
        process = subprocess.Popen([sys.executable, "-c", code], stdin=-1, stdout=-1, env=as_installed())
        self._process = self.enter_context(process)
        self._send((make, arguments))
        self.can_run: bool = pickle.load(self._process.stdout)

    def _send(self, message: object) -> None:
        pickle.dump(message, self._process.stdin)
        self._process.stdin.flush()

    def start(self, which: str = "job") -> Self:
        self._send(which)
        return self

    def reference(self) -> Seconds:
        """The time there of a job that no commit changes."""
        return self.start("reference").seconds()

    def seconds(self) -> Seconds:
        return Seconds(pickle.load(self._process.stdout))

    def __call__(self) -> Seconds:
        return self.start().seconds()


def at_once(sides: list[Side]) -> Job:
    return lambda: [side.seconds() for side in list(map(Side.start, sides))]


def serve() -> None:
    def answer(value: float) -> None:
        pickle.dump(value, sys.stdout.buffer)
        sys.stdout.buffer.flush()

    warnings.simplefilter("ignore")
    make, arguments = pickle.load(sys.stdin.buffer)
    try:
        jobs = {"job": make(*arguments), "reference": reference_job()}
    except NotImplementedError:
        return answer(False)
    timed(jobs["job"])  # which compiles
    answer(True)
    while sys.stdin.buffer.peek(1):
        answer(timed(jobs[pickle.load(sys.stdin.buffer)]))
    return None
