"""One lane's arrays, each as a function from an index to a scalar of the graph.

A small array is unrolled: its entries are separate scalars, which can live in registers. A long one is never
built unless it must be. Its entries are worked out in the loop that reads them, at that loop's counter.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import TypeAlias

import numpy as np

from svjax.kernels import functions
from svjax.kernels.graph import Buffer, Graph, Node

Position: TypeAlias = int | Node
Index: TypeAlias = tuple[Position, ...]
Shape: TypeAlias = tuple[int, ...]

_ROWS, _LIGHT = (32, 128), 12
"""A matrix's row of such a length is unrolled, if an entry takes so few operations that its index would cost more."""
_DEAR = 100
"""Operations for an entry, beyond which it is better stored than worked out again."""


class Array:
    def __init__(
        self,
        graph: Graph,
        shape: Shape,
        dtype: np.dtype,
        entry: Callable[[Index], Node],
        operands: Sequence["Array"] = (),
        cheap: bool = False,
    ) -> None:
        """A `cheap` array's entry is no more than a load, at any index."""
        self.graph, self.shape, self.dtype, self._entry = graph, shape, dtype, entry
        self.size, self.cheap = math.prod(shape), cheap
        # Scalars that are only rearranged stay scalars.
        self.unrolled: bool = self.graph.is_small(shape) or (
            all(each.unrolled for each in operands) and self.size <= sum(each.size for each in operands)
        )
        self.buffer: Buffer | None = None
        """Set if the array is the whole of it, in order."""
        self.parts: Sequence[Array] = ()
        """Set if the array is these, one after the other."""
        self._known: dict[Index, Node] = {}
        self._home, self._dear_in = graph.current, graph.kernel
        if self.unrolled:  # now, so that a long chain of operations is no deep recursion later
            self._known = {index: entry(index) for index in itertools.product(*map(range, shape))}

    def at(self, index: Index) -> Node:
        if (known := self._known.get(index)) is not None:
            return known
        index = tuple(0 if length == 1 else _plain(each) for each, length in zip(index, self.shape, strict=True))
        if index not in self._known:
            graph, size = self.graph, self.graph.size
            if not self.cheap and any(isinstance(each, Node) for each in index):
                if self.unrolled:
                    self._spill()
                elif self._dear_in not in (graph.kernel, graph.current) and not graph.is_storing:
                    self._keep()
            self._known[index] = self._entry(index)
            if graph.size - size > _DEAR:
                self._dear_in = graph.current
        return self._known[index]

    def _keep(self) -> None:
        """A second loop wants what was dear in the first, so store it in a loop of its own, before that one."""
        graph, reader = self.graph, self.graph.current
        graph.current, graph.is_storing = self._home, True
        self._entry, self.cheap = self.stored()._entry, True
        graph.current, graph.is_storing = reader, False

    def _spill(self) -> None:
        """Registers cannot be indexed, so copy them to memory, in the outermost loop that has them all."""
        graph, entries = self.graph, list(self._known.values())
        self.cheap = True
        if len(set(entries)) == 1:
            self._entry = lambda _: entries[0]
        elif all(each.is_constant for each in entries):
            self._entry = of_constants(graph, np.reshape([each.detail for each in entries], self.shape))._entry
        else:
            loop = max((each.loop for each in entries), key=lambda loop: loop.depth)
            buffer = Buffer("scratch", self.dtype, self.size, loop)
            for position, each in enumerate(entries):
                graph.store(buffer, position, each, loop)
            self._entry = lambda index: graph.load(buffer, offset_of(index, self.shape))

    def view(self, shape: Shape, source: Callable[[Index], Index]) -> "Array":
        """The array whose entry at an index is this one's at `source(index)`."""
        cheap = self.cheap or (self.unrolled and not self.graph.is_small(shape))
        return Array(self.graph, shape, self.dtype, lambda index: self.at(source(index)), [self], cheap)

    def row(self, position: Position) -> "Array":
        return self.view(self.shape[1:], lambda index: (position, *index))

    def reshaped(self, shape: Shape) -> "Array":
        if shape == self.shape:
            return self
        if [n for n in shape if n != 1] == [n for n in self.shape if n != 1]:

            def source(index: Index) -> Index:
                kept = (each for each, length in zip(index, shape, strict=True) if length != 1)
                return tuple(0 if length == 1 else next(kept) for length in self.shape)

            reshaped = self.view(shape, source)
        else:
            reshaped = self.view(shape, lambda index: _index_of(offset_of(index, shape), self.shape))
        reshaped.buffer = self.buffer
        return reshaped

    def broadcast(self, shape: Shape) -> "Array":
        """Along axes of length one. An array that a loop would work out many times over is stored first."""
        if shape == self.shape:
            return self
        lengths = self.shape or (1,) * len(shape)
        repeats = tuple(new for old, new in zip(lengths, shape, strict=True) if old != new)
        source = self if self.cheap or self.unrolled or self.graph.is_small(repeats) else self.stored()
        return source.view(
            shape, lambda index: tuple(0 if n == 1 else i for i, n in zip(index, self.shape, strict=False))
        )

    def stored(self) -> "Array":
        buffer = Buffer("scratch", self.dtype, self.size, self.graph.current)
        self.write(buffer)
        return in_buffer(self.graph, buffer, self.shape)

    def write(self, buffer: Buffer, start: Position = 0) -> None:
        if self.parts:
            for part, before in zip(
                self.parts, itertools.accumulate((x.size for x in self.parts), initial=0), strict=False
            ):
                part.write(buffer, start + before)
            return
        with every_index(self.graph, self.shape, self.looped_axes(range(len(self.shape)))) as indices:
            for index in indices:
                self.graph.store(buffer, start + offset_of(index, self.shape), self.at(index))

    def looped_axes(self, order: Sequence[int]) -> set[int]:
        """The places in `order`, from the outermost, of the axes that take a loop."""
        long = [
            place
            for place, axis in enumerate(order)
            if self.shape[axis] > self.graph.longest_unrolled and not self.unrolled
        ]
        if long[1:] and _ROWS[0] <= self.shape[order[long[-1]]] <= _ROWS[1]:
            first, second = (
                self.at(tuple(k * (axis == order[long[-1]]) for axis in range(len(order)))) for k in (0, 1)
            )
            return set(long[:-1] if len(_behind(second) - _behind(first)) <= _LIGHT else long)
        return set(long)

    def entries(self) -> list[Node]:
        return [self.at(index) for index in itertools.product(*map(range, self.shape))]


def _behind(node: Node) -> set[Node]:
    """The operations of its own turn that lead to it."""
    found, waiting = set(), [node]
    while waiting:
        if (each := waiting.pop()) not in found and each.operation not in ("constant", "carry", "last"):
            found.add(each)
            waiting += each.operands
    return found


@contextmanager
def every_index(graph: Graph, shape: Shape, loops: set[int]) -> Iterator[list[Index]]:
    """A loop over each of those axes, and the indices of one turn of the innermost."""
    with ExitStack() as opened:
        by_axis = {axis: opened.enter_context(graph.loop(shape[axis])) for axis in range(len(shape)) if axis in loops}
        for loop in by_axis.values():
            loop.parallel = True
        yield list(
            itertools.product(*([by_axis[k].counter] if k in by_axis else range(n) for k, n in enumerate(shape)))
        )


def in_buffer(graph: Graph, buffer: Buffer, shape: Shape) -> Array:
    array = Array(graph, shape, buffer.dtype, lambda index: graph.load(buffer, offset_of(index, shape)), cheap=True)
    array.buffer = buffer
    return array


def of_constants(graph: Graph, values: np.ndarray) -> Array:
    if values.size == 1:
        only = graph.constant(values.item(), values.dtype)
        return Array(graph, values.shape, values.dtype, lambda _: only, cheap=True)
    return in_buffer(graph, Buffer("table", values.dtype, values.size, graph.kernel, values.ravel()), values.shape)


def of_entries(like: Array, entries: Sequence[Node]) -> Array:
    return Array(like.graph, like.shape, like.dtype, lambda index: entries[offset_of(index, like.shape)], [like])  # type: ignore[index]


def offset_of(index: Index, shape: Shape) -> Position:
    offset: Position = 0
    for position, length in zip(index, shape, strict=True):
        offset = offset * length + position
    return _plain(offset)


def _index_of(offset: Position, shape: Shape) -> Index:
    index = []
    for axis, length in enumerate(shape):
        quotient = offset // math.prod(shape[axis + 1 :])
        index.append(quotient % length if math.prod(shape[:axis]) > 1 else quotient)
    return tuple(index)


def clamped(position: Position, highest: int) -> Position:
    if not isinstance(position, Node) or not highest:
        return min(max(position, 0), highest) if highest else 0
    return _plain(functions.clip(position, 0, highest))


def _plain(position: Position) -> Position:
    return int(position.detail) if isinstance(position, Node) and position.is_constant else position
