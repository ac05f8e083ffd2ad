"""Notes, warnings and progress, all on standard error."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Self

from mtc_fast._types import Progress
from mtc_fast.errors import ConvergenceWarning, DataWarning, no_progress
from mtc_fast.kernels.policy import on_compile


class Console(ExitStack):
    """The command's writer to standard error. While it is open, warnings become notes. No note is shown twice."""

    def __init__(self) -> None:
        super().__init__()
        self.notes: list[str] = []
        self._compiled = False
        self._write = print

    def __enter__(self) -> Self:
        self.enter_context(warnings.catch_warnings())
        for category in (DataWarning, ConvergenceWarning):
            warnings.simplefilter("always", category)
        warnings.showwarning = lambda message, *_, **__: self.note(str(message), prefix="Warning: ")
        self.enter_context(on_compile(self._compiling))
        return self

    def _compiling(self) -> None:
        if not self._compiled:
            self._compiled = True
            self.say("Compiling kernels for this processor. Later runs skip this.")

    def say(self, text: str) -> None:
        """Print one line that does not go on the HTML page."""
        # Escape control characters, so that a label from a file cannot send escape sequences to the terminal.
        self._write("".join(c if c.isprintable() else repr(c)[1:-1] for c in text), file=sys.stderr)

    def note(self, *notes: str, prefix: str = "") -> None:
        """Print each new note, and keep it for the HTML page and the workbook."""
        for note in notes:
            if note not in self.notes:
                self.notes.append(note)
                self.say(prefix + note)

    def fail(self, message: str, status: int = 2) -> int:
        """Print an error message, and return the exit status."""
        self.say(f"mtc-fast: error: {message}")
        return status

    @contextmanager
    def progress(self, description: str) -> Iterator[Progress]:
        """Yield a progress callback, which draws a bar if standard error is a terminal."""
        if not sys.stderr.isatty():
            yield no_progress
            return
        from tqdm import tqdm

        self._write = tqdm.write
        form = "{desc} {percentage:3.0f}% |{bar:30}| {elapsed}"
        with tqdm(desc=description, total=1, file=sys.stderr, leave=False, bar_format=form) as bar:

            def advance(done: int, total: int) -> None:
                bar.total = total
                bar.update(done - bar.n)

            yield advance
