"""The errors and warnings that the package raises on purpose, and the commonest checks behind them."""

import inspect
import itertools
import math
import os
import traceback
import warnings
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Integral, Real
from typing import TypeVar

import numpy as np

from mtc_fast._types import Progress

T = TypeVar("T")

#: Counts beyond this would overflow the single precision in which past errors are kept.
LARGEST_COUNT = 1e30


class InputError(ValueError):
    """Data or an argument cannot be used. The message names the cause and the remedy."""


class ShortHistoryError(InputError):
    """The history is too short for the quantiles, draws or forecast that were asked for."""


class DataWarning(UserWarning):
    """The data was read, but may not mean what it was taken to mean."""


class ConvergenceWarning(UserWarning):
    """A fit stopped at ``max_iter`` while its loss was still falling."""


_held: ContextVar[list[Warning] | None] = ContextVar("held", default=None)


@contextmanager
def held_warnings() -> Iterator[list[Warning]]:
    """Collect this thread's warnings instead of issuing them, so that a worker can send them to the user."""
    held = list[Warning]()
    token = _held.set(held)
    try:
        yield held
    finally:
        _held.reset(token)


def warn(message: str, category: type[Warning] = DataWarning) -> None:
    """Issue a warning that points at the user's own line, however deep in the package it arises."""
    held = _held.get()
    if held is not None:
        held.append(category(message))
        return
    package = os.path.dirname(__file__) + os.sep
    frames = (frame for frame, _ in traceback.walk_stack(inspect.currentframe()))
    inside = itertools.takewhile(lambda frame: frame.f_code.co_filename.startswith(package), frames)
    warnings.warn(message, category, stacklevel=len(list(inside)) + 1)


def listing(names: Sequence[str], most: int = 5) -> str:
    """Join up to ``most`` names for a message, and say how many more there are."""
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")


def check_labels(key: str, named: Collection[str], labels: Sequence[str], where: str) -> None:
    """Refuse labels of locations or features that an argument names, but that the reports do not have."""
    if absent := set(named) - set(labels):
        choices = listing(list(map(repr, labels)), 12)
        raise InputError(f"There is no {key} {min(absent)!r}, which {where} names. Choose from {choices}.")


def whole_number(name: str, value: object, least: int) -> int:
    """Return an argument as an int, or refuse it unless it is a whole number of at least ``least``."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def nonnegative(name: str, value: object) -> float:
    """Return an argument as a float, or refuse it unless it is a finite number of at least 0."""
    if not isinstance(value, Real) or not 0 <= float(value) < math.inf:
        raise InputError(f"{name} must be a finite number of at least 0, not {value!r}.")
    return float(value)


def flag(name: str, value: object) -> bool:
    """Return an argument as a bool, or refuse it unless it is True, False, 1 or 0."""
    if not isinstance(value, Integral | np.bool_) or value not in (True, False):
        raise InputError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def instance(name: str, value: object, kind: type[T], remedy: str) -> T:
    """Return an argument that is an instance of ``kind``, or refuse it with the advice ``remedy``."""
    if not isinstance(value, kind):
        raise InputError(f"{name} takes {kind.__name__}, not {type(value).__name__}. {remedy}")
    return value


def one_of(name: str, value: object, choices: Collection[str]) -> str:
    """Return an argument that is among ``choices``, or refuse it."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")
    return value


def thread_count(n_jobs: object) -> int | None:
    """Return ``n_jobs`` if it is None or a nonzero whole number, or refuse it."""
    if n_jobs is None:
        return None
    if isinstance(n_jobs, bool) or not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise InputError(f"n_jobs must be a number of threads, or -1 for every core, not {n_jobs!r}.")
    return int(n_jobs)


def generator(random_state: object) -> np.random.Generator:
    """Return a NumPy Generator for a ``random_state``: None, a seed, a Generator or a RandomState."""
    if random_state is None or isinstance(random_state, np.random.Generator):
        return np.random.default_rng(random_state)
    if isinstance(random_state, np.random.RandomState):
        return np.random.default_rng(random_state.randint(2**31))
    return np.random.default_rng(whole_number("random_state", random_state, 0))


def missing_extra(purpose: str, extra: str) -> ImportError:
    """Return the ImportError that says how to install the optional extra that ``purpose`` needs."""
    return ImportError(f"{purpose} needs the extra '{extra}'. In a clone of mtc_fast, run: pip install \".[{extra}]\"")


def no_progress(done: int, total: int) -> None:
    """Do nothing, as the `Progress` callback of a caller that wants none."""


def checked_progress(progress: Progress | None) -> Progress:
    """Return the ``progress`` callback, or `no_progress` for None. Anything else is refused."""
    if progress is not None and not callable(progress):
        raise InputError(f"progress must be a function of (done, total), not {progress!r}.")
    return progress or no_progress


class UnsettledError(InputError):
    """Values could be read in two ways. Other rows of the same source may yet settle which."""
