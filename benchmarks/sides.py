"""Jobs in processes of their own, so that this code and the first release can take turns."""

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
from .measure import Job, Seconds, timed

RELEASE, ROOT = "7c0d4dc", Path(__file__).parents[1]


@cache
def release() -> Path:
    folder = Path(data.scratch().name) / RELEASE
    archive = subprocess.run(["git", "archive", RELEASE, "mtc_fast"], cwd=ROOT, check=True, stdout=subprocess.PIPE)
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    return folder


class Side(ExitStack):
    """A process that imports the package from ``home``, sets a job up, and runs it whenever it is called."""

    def __init__(self, home: Path, make: Callable[..., Job], *arguments: Any) -> None:
        super().__init__()
        code = f"import sys; sys.path[:0] = {[str(home), str(ROOT)]}; from benchmarks.sides import serve; serve()"
        self._process = self.enter_context(subprocess.Popen([sys.executable, "-c", code], stdin=-1, stdout=-1))
        self._send((make, arguments))
        self.result: float | None = pickle.load(self._process.stdout)

    def _send(self, message: object) -> None:
        pickle.dump(message, self._process.stdin)
        self._process.stdin.flush()

    def start(self) -> Self:
        self._send(None)
        return self

    def seconds(self) -> Seconds:
        return Seconds(pickle.load(self._process.stdout))

    def __call__(self) -> Seconds:
        return self.start().seconds()


def at_once(sides: list[Side]) -> Job:
    return lambda: [side.seconds() for side in list(map(Side.start, sides))]


def serve() -> None:
    def answer(value: float | None) -> None:
        pickle.dump(value, sys.stdout.buffer)
        sys.stdout.buffer.flush()

    warnings.simplefilter("ignore")
    make, arguments = pickle.load(sys.stdin.buffer)
    result = (job := make(*arguments))()  # which compiles
    answer(float(result) if isinstance(result, float) else None)
    while sys.stdin.buffer.peek(1):
        pickle.load(sys.stdin.buffer)
        answer(timed(job))
