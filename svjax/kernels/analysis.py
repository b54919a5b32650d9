"""What a whole graph shows: which of its parts are needed, which differ within a vector, and a good order for them."""

import heapq
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator

from svjax.kernels.graph import Buffer, Graph, Loop, Node, Write


class Needed:
    """The part of a graph that reaches its results."""

    def __init__(self, graph: Graph) -> None:
        self.buffers: dict[Buffer, None] = {}
        self.loops, self.uses = {graph.kernel}, Counter[Node]()
        self._users: dict[Node | Buffer, list[Node | Buffer]] = defaultdict(list)
        waiting = [each for buffer in graph.results for each in self._through_buffer(buffer)]
        while waiting:
            node = waiting.pop()
            self.uses[node] += 1
            if self.uses[node] == 1:
                waiting += [*node.operands, *self._through_loop(node.loop)]
                for each in node.operands:
                    self._users[each].append(node)
                if node.operation == "load":
                    waiting += self._through_buffer(node.detail)
                    self._users[node.detail].append(node)

    def following_from(self, sources: Iterable[Node | Buffer], through_memory: bool) -> set[Node | Buffer]:
        found, waiting = set[Node | Buffer](), list(sources)
        while waiting:
            if (each := waiting.pop()) not in found and (through_memory or isinstance(each, Node)):
                found.add(each)
                waiting += self._users[each]
        return found

    def loops_over_neighbours(self, width: int) -> set[Loop]:
        """Those of which `width` turns can run as one vector, since they mostly read and write neighbouring entries."""
        found = set()
        for loop in self.loops:
            if loop.parallel and loop.count is not None and loop.count.detail >= width:
                inner = [each for each in loop.statements if isinstance(each, Loop) and each in self.loops]
                stores = [each for each in loop.statements if isinstance(each, Write) and each.buffer in self.buffers]
                moving = self.following_from([loop.counter], through_memory=False)
                often = [
                    x.operands[0]
                    for x in moving
                    if isinstance(x, Node) and x.operation == "load" and (x.loop is not loop or not inner)
                ]
                often += [] if inner else [each.offset for each in stores]
                apart = all(each.offset in moving for each in stores) and not any(each.statements for each in inner)
                if apart and all(steps_by_one(each, moving) for each in often):
                    found.add(loop)
        return found

    def _through_buffer(self, buffer: Buffer) -> Iterator[Node]:
        if buffer not in self.buffers:
            self.buffers[buffer] = None
            for store in buffer.stores:
                self._users[store.value].append(buffer)
                yield from (store.offset, store.value, *self._through_loop(store.loop))

    def _through_loop(self, loop: Loop) -> Iterator[Node]:
        while loop not in self.loops:
            assert loop.count is not None and loop.parent is not None
            self.loops.add(loop)
            yield loop.count
            loop = loop.parent

    def operations_a_step(self) -> int:
        arithmetic = (each for each in self.uses if each.operation in ("add", "sub", "mul", "div", "sqrt"))
        return sum(each.dtype.kind == "f" and each.loop.depth == 1 and not each.loop.parallel for each in arithmetic)

    def product_in(self, node: Node) -> int | None:
        """Which operand of a sum is a product that serves it alone, so that the two are one multiply-add."""
        if node.operation in ("add", "sub") and node.dtype.kind == "f":
            for k in (1, 0):
                each = node.operands[k]
                if each.operation == "mul" and self.uses[each] == 1 and each.loop is node.loop:
                    return k
        return None


def steps_by_one(offset: Node, moving: set[Node | Buffer]) -> bool:
    """Whether it is the counter from which all of `moving` follows, plus something fixed."""
    own = [each for each in offset.operands if each in moving]
    if offset.operation == "add" and len(own) == 1:
        return steps_by_one(own[0], moving)
    return offset.operation == "counter" and offset in moving


_SLOTS, _LATENCY = 1.5, {"div": 14, "sqrt": 18, "load": 7, "bitcast": 0}
"""Operations begun in a cycle, and the cycles that they take where that is not 4. Rough values do as well."""


def interleaved(order: list[Node], operands: Callable[[Node], tuple[Node, ...]]) -> list[Node]:
    """The same order, but while an operation waits for its operands, later ones that are ready take its place.

    A processor does this too, but sees only a few dozen operations ahead.
    """
    places, users = {node: place for place, node in enumerate(order)}, defaultdict(list)
    lacking = [0] * len(order)
    for node, place in places.items():
        for each in filter(places.__contains__, operands(node)):
            users[each].append(place)
            lacking[place] += 1
    ready, waiting, due = (
        [k for k, count in enumerate(lacking) if not count],
        list[tuple[float, int]](),
        [0.0] * len(order),
    )
    now, result = 0.0, []
    while ready or waiting:
        while waiting and (waiting[0][0] <= now or not ready):
            time, place = heapq.heappop(waiting)
            now = max(now, time)
            heapq.heappush(ready, place)
        result.append(node := order[heapq.heappop(ready)])
        for place in users[node]:
            due[place] = max(due[place], now + _LATENCY.get(node.operation, 4))
            lacking[place] -= 1
            if not lacking[place]:
                heapq.heappush(waiting, (due[place], place))
        now += 1 / _SLOTS
    return result
