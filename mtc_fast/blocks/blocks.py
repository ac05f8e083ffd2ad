"""Blocks in this process, mapped over threads."""

import itertools
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from operator import itemgetter
from typing import Any, Generic, TypeVar

import numpy as np

from mtc_fast._types import Array
from mtc_fast.kernels.threads import map_blocks

T = TypeVar("T", covariant=True)
R = TypeVar("R")
Sent = TypeVar("Sent")

# A block's working arrays then stay in the last-level cache, and Python's time for it is still small.
BLOCK_SERIES = 18_000


def block_edges(n_locations: int, n_features: int) -> tuple[int, ...]:
    """They depend on the shape alone, so no result depends on where or by how many threads it is made."""
    n_blocks = -(-n_locations * n_features // BLOCK_SERIES)
    n_blocks = min(n_locations, n_blocks + n_blocks % 2 * (n_blocks > 1))
    return tuple(n * n_locations // n_blocks for n in range(n_blocks + 1))


@dataclass(frozen=True, eq=False)
class Blocks(Generic[T]):
    """One item for each run of locations, from ``edges[n]`` to ``edges[n + 1]``.

    A function is called with a block's item and then the arguments, of which any `Blocks` gives its own item too.
    """

    items: Sequence[Any]
    edges: tuple[int, ...]

    @property
    def n_workers(self) -> int:
        """Other processes that run the maps."""
        return 0

    @property
    def spans(self) -> "Blocks[slice]":
        return Blocks(list(itertools.starmap(slice, itertools.pairwise(self.edges))), self.edges)

    def cut(self, by_location: Array | Sequence[Any]) -> "Blocks[Any]":
        return Blocks([by_location[span] for span in self.spans.items], self.edges)

    def _calls(self, arguments: Sequence[Any]) -> list[list[Any]]:
        return [
            [each.items[n] if isinstance(each, Blocks) else each for each in (self, *arguments)]
            for n in range(len(self.items))
        ]

    def map(self, function: Callable[..., R], *arguments: Any) -> list[R]:
        """Results that are small, and come to the caller."""
        return map_blocks(lambda call: function(*call), self._calls(arguments))

    def apply(self, function: Callable[..., R], *arguments: Any) -> "Blocks[R]":
        """Results that stay with their blocks."""
        return Blocks(self.map(function, *arguments), self.edges)

    def view(self, function: Callable[..., R], *arguments: Any) -> "Blocks[R]":
        """As ``apply``, for results that are cheap or used once. A cluster makes them in the task that uses them."""
        return self.apply(function, *arguments)

    def split(self, function: Callable[..., tuple[R, Sent]], *arguments: Any) -> tuple["Blocks[R]", list[Sent]]:
        """For results of which the first half stays and the second comes."""
        both = self.map(function, *arguments)
        return Blocks(list(map(itemgetter(0), both)), self.edges), list(map(itemgetter(1), both))

    def gather(self, function: Callable[..., Array], *arguments: Any) -> Array:
        """Results (any, so many for each location, any), joined. Each is freed at once, so they are held only once."""
        whole: list[Array] = []
        lock = threading.Lock()

        def place(span: slice, *call: Any) -> None:
            part = function(*call)
            width = part.shape[1] // (span.stop - span.start)
            with lock:
                if not whole:
                    whole.append(np.empty((len(part), self.edges[-1] * width, part.shape[2]), part.dtype))
            whole[0][:, span.start * width : span.stop * width] = part

        self.spans.map(place, self, *arguments)
        return whole[0]

    def __iter__(self) -> Iterator[T]:
        """The items themselves, one at a time."""
        return iter(self.items)

    def zipped(self, *others: "Blocks[Any]") -> "Blocks[list[Any]]":
        return self.apply(listed, *others)

    def exchanged(self, narrow: Callable[[T, slice], R], edges: tuple[int, ...]) -> "Blocks[list[R]]":
        """Other blocks, each with what ``narrow`` takes of every one of these for its span."""
        return Blocks([[narrow(item, span) for item in self.items] for span in Blocks((), edges).spans], edges)

    def placed(self, items: Iterable[R], edges: tuple[int, ...] | None = None) -> "Blocks[R]":
        """Large items, moved one by one to where these are."""
        return Blocks(list(items), edges or self.edges)

    def tasks(self, items: Sequence[R]) -> "Blocks[R]":
        """Small items, whose maps run where these do."""
        return replace(self, items=items, edges=tuple(range(len(items) + 1)))  # type: ignore[return-value]


def listed(*items: Any) -> list[Any]:
    return list(items)


#: No blocks, in this process.
HERE = Blocks[Any]((), ())
