"""The stand-in for a library's function, which tries the fast path and leaves other calls to the original."""

import inspect
import logging
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any, NamedTuple

from mtc_fast.backends import _tally
from mtc_fast.backends._docstrings import presented
from mtc_fast.kernels.threads import threads

Options = dict[str, Any]

# Whether an original is at work. Under a patch it may call stand-ins, which must then stay out of its way.
_is_left: ContextVar[bool] = ContextVar("is_left", default=False)


class NotOursError(Exception):
    """The signal that a call must be left to the original. The message says why."""


class Library(NamedTuple):
    """A library whose functions have stand-ins."""

    name: str
    module: str  # where the stand-ins are public, which also names their logger
    # Takes the function's name, its first argument and the reason, and returns that argument for the original.
    handed_over: Callable[[str, Any, str], Any]


def stand_in(
    library: Library, theirs: Callable[..., Any], fast: Callable[[Options, Options], Any], doc: str
) -> Callable[..., Any]:
    """Build a replacement for ``theirs``, with its name and signature.

    ``fast`` takes every argument by name, and their defaults. It raises `NotOursError` to leave a call to ``theirs``.
    """
    signature = inspect.signature(theirs)
    name = theirs.__name__
    defaults = {option: parameter.default for option, parameter in signature.parameters.items()}
    first = next(iter(defaults))
    log = logging.getLogger(library.module)

    def ours(*arguments: Any, **keywords: Any) -> Any:
        if _is_left.get():
            return theirs(*arguments, **keywords)
        given = signature.bind(*arguments, **keywords).arguments
        try:
            with threads(None):
                result = fast(defaults | given, defaults)
        except NotOursError as error:
            reason = str(error)
        else:
            log.debug("%s: fast path", name)
            _tally.count(name, None)
            return result
        given[first] = library.handed_over(name, given[first], reason)
        log.debug("%s: left to %s, since %s", name, library.name, reason)
        _tally.count(name, reason)
        token = _is_left.set(True)
        try:
            return theirs(**given)
        finally:
            _is_left.reset(token)

    ours.__module__ = library.module
    return presented(ours, theirs, doc)
