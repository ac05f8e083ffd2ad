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

# With this many series, a block's working arrays fit in the last-level cache, and Python's overhead is still small.
BLOCK_SERIES = 18_000


def block_edges(n_locations: int, n_features: int) -> tuple[int, ...]:
    """Return the locations at which blocks begin, followed by the number of locations.

    The edges depend on the shape alone, so no result depends on the number of threads or workers.
    """
    n_blocks = -(-n_locations * n_features // BLOCK_SERIES)
    n_blocks = min(n_locations, n_blocks + n_blocks % 2 * (n_blocks > 1))
    return tuple(n * n_locations // n_blocks for n in range(n_blocks + 1))


@dataclass(frozen=True, eq=False)
class Blocks(Generic[T]):
    """One item for each block of locations, where block n runs from ``edges[n]`` to ``edges[n + 1]``.

    A mapped function is called with a block's item and then the other arguments. An argument that is itself a `Blocks`
    is replaced by its item for that block.
    """

    items: Sequence[Any]
    edges: tuple[int, ...]

    @property
    def n_workers(self) -> int:
        """The number of other processes that run the maps."""
        return 0

    @property
    def spans(self) -> "Blocks[slice]":
        """The slice of locations that each block covers."""
        return Blocks(list(itertools.starmap(slice, itertools.pairwise(self.edges))), self.edges)

    def cut(self, by_location: Array | Sequence[Any]) -> "Blocks[Any]":
        """Cut an array or a sequence, which has one entry for each location, into these blocks."""
        return Blocks([by_location[span] for span in self.spans.items], self.edges)

    def between(self, first: int, last: int) -> "Blocks[T]":
        """Keep the blocks from ``first`` up to ``last``, and count their locations from 0."""
        edges = self.edges[first : last + 1]
        return replace(self, items=self.items[first:last], edges=tuple(edge - edges[0] for edge in edges))

    def _calls(self, arguments: Sequence[Any]) -> list[list[Any]]:
        return [
            [each.items[n] if isinstance(each, Blocks) else each for each in (self, *arguments)]
            for n in range(len(self.items))
        ]

    def map(self, function: Callable[..., R], *arguments: Any) -> list[R]:
        """Call a function on each block, and return its small results to the caller as a list."""
        return map_blocks(lambda call: function(*call), self._calls(arguments))

    def apply(self, function: Callable[..., R], *arguments: Any) -> "Blocks[R]":
        """Call a function on each block, and keep the results with their blocks."""
        return Blocks(self.map(function, *arguments), self.edges)

    def view(self, function: Callable[..., R], *arguments: Any) -> "Blocks[R]":
        """Map a function as `apply` does, for results that are cheap or used once.

        A cluster computes them lazily, inside the task that uses them.
        """
        return self.apply(function, *arguments)

    def split(self, function: Callable[..., tuple[R, Sent]], *arguments: Any) -> tuple["Blocks[R]", list[Sent]]:
        """Map a function that gives pairs, keep the first parts with their blocks, and list the second parts."""
        both = self.map(function, *arguments)
        return Blocks(list(map(itemgetter(0), both)), self.edges), list(map(itemgetter(1), both))

    def gather(self, function: Callable[..., Array], *arguments: Any) -> Array:
        """Map a function that gives 3-D arrays, and concatenate them along their middle axis.

        That axis has the same number of entries for each location. Each result is freed as soon as it is copied, so the
        values are held only once.
        """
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
        """Iterate over the items themselves, one at a time."""
        return iter(self.items)

    def zipped(self, *others: "Blocks[Any]") -> "Blocks[list[Any]]":
        """Combine each block's item with its items in ``others``, as a list."""
        return self.apply(listed, *others)

    def exchanged(self, narrow: Callable[[T, slice], R], edges: tuple[int, ...]) -> "Blocks[list[R]]":
        """Repartition into blocks with new ``edges``, by an all-to-all exchange.

        Each new block lists ``narrow(item, span)`` of every present item, where ``span`` is the new block's slice of
        locations.
        """
        return Blocks([[narrow(item, span) for item in self.items] for span in Blocks((), edges).spans], edges)

    def placed(self, items: Iterable[R], edges: tuple[int, ...] | None = None) -> "Blocks[R]":
        """Make blocks of large items, which are moved one at a time to where these blocks are held."""
        return Blocks(list(items), edges or self.edges)

    def tasks(self, items: Sequence[R]) -> "Blocks[R]":
        """Make one block of each small item, so that maps over them run on the same threads or workers."""
        return replace(self, items=items, edges=tuple(range(len(items) + 1)))  # type: ignore[return-value]


def listed(*items: Any) -> list[Any]:
    """Return the arguments as a list."""
    return list(items)


#: The empty `Blocks` of this process, from which local blocks are made by `placed` or `tasks`.
HERE = Blocks[Any]((), ())
