"""The answers of a fit that a table, its notes and a page all need. One command works each out once."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

from mtc_fast.fits.fitted import Fitted

Answer = TypeVar("Answer")

_kept: ContextVar[tuple[Fitted[Any], dict[Hashable, Any]] | None] = ContextVar("answers", default=None)


@contextmanager
def keeping_answers(fitted: Fitted[Any]) -> Iterator[None]:
    """Keep a fit's answers until the context ends. They can be large, so the fit itself holds none."""
    token = _kept.set((fitted, {}))
    try:
        yield
    finally:
        _kept.reset(token)


def once(fitted: Fitted[Any], question: Hashable, work_out: Callable[[], Answer]) -> Answer:
    """Return the kept answer to a question, or else work it out. The caller must not change it."""
    kept = _kept.get()
    if kept is None or kept[0] is not fitted:
        return work_out()
    answers: dict[Hashable, Answer] = kept[1]
    if question not in answers:
        answers[question] = work_out()
    return answers[question]
