"""What one lane computes: operations on scalars, loops, and buffers.

An operation is made once however often it is asked for, is worked out at once if its operands are constants, and
belongs to the outermost loop in which its operands exist. No rule here assumes that a number is finite.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np

BOOL, INDEX = np.dtype(bool), np.dtype(np.int64)

_ON_CONSTANTS: dict[str, Callable[..., Any]] = {
    "add": np.add, "sub": np.subtract, "mul": np.multiply, "neg": np.negative, "abs": np.abs, "sqrt": np.sqrt,
    "div": lambda a, b: a / b if a.dtype.kind == "f" else (a - np.fmod(a, b)) // b, "rem": np.fmod,
    "floor": np.floor, "rint": np.rint, "and": np.bitwise_and, "or": np.bitwise_or, "xor": np.bitwise_xor,
    "shl": np.left_shift, "shr": np.right_shift, "lt": np.less, "le": np.less_equal, "eq": np.equal, "ne": np.not_equal,
}  # fmt: skip
COMPARISONS = frozenset({"lt", "le", "eq", "ne"})
_COMMUTATIVE = frozenset({"add", "mul", "and", "or", "xor", "eq", "ne"})
_NEUTRAL = {"add": 0, "sub": 0, "or": 0, "xor": 0, "shl": 0, "shr": 0, "mul": 1, "div": 1}


def _operator(name: str, reflected: bool = False) -> Callable[["Node", Any], "Node"]:
    def apply(self: "Node", other: Any) -> "Node":
        operands = (self, self.like(other))
        return self.graph.apply(name, *(operands[::-1] if reflected else operands))

    return apply


class Node:
    """A scalar. Python's operators build on it, except `==`: use `equals`."""

    __slots__ = ("detail", "dtype", "graph", "loop", "number", "operands", "operation")
    __array_ufunc__ = None

    def __init__(
        self, operation: str, dtype: np.dtype, operands: tuple["Node", ...], detail: Any, loop: "Loop"
    ) -> None:
        self.operation, self.dtype, self.operands, self.detail, self.loop = operation, dtype, operands, detail, loop
        self.graph: Graph = loop.graph
        self.number = self.graph.size = self.graph.size + 1

    __add__, __sub__, __mul__, __truediv__, __mod__ = map(_operator, ("add", "sub", "mul", "div", "rem"))
    __radd__, __rsub__, __rmul__, __rtruediv__ = (_operator(name, True) for name in ("add", "sub", "mul", "div"))
    __and__, __or__, __xor__, __lshift__, __rshift__ = map(_operator, ("and", "or", "xor", "shl", "shr"))
    __lt__, __le__, equals, differs = map(_operator, ("lt", "le", "eq", "ne"))
    __gt__, __ge__, __floordiv__ = _operator("lt", True), _operator("le", True), __truediv__

    def __neg__(self) -> "Node":
        return self.graph.apply("neg", self)

    def __abs__(self) -> "Node":
        return self.graph.apply("abs", self) if self.dtype.kind == "f" else select(self < 0, -self, self)

    def __invert__(self) -> "Node":
        return self ^ ~self.dtype.type(0)

    def __bool__(self) -> bool:
        raise TypeError("A node has no value until its kernel runs.")

    @property
    def is_constant(self) -> bool:
        return self.operation == "constant"

    def like(self, value: Any) -> "Node":
        return value if isinstance(value, Node) else self.graph.constant(value, self.dtype)

    def to(self, dtype: Any) -> "Node":
        """The nearest value of that type. A float is cut toward zero, and kept inside an integer's range."""
        dtype = np.dtype(dtype)
        if dtype == self.dtype:
            return self
        if dtype == BOOL:
            return self.differs(0)
        if self.is_constant and (self.dtype.kind != "f" or dtype.kind == "f"):
            with np.errstate(all="ignore"):
                return self.graph.constant(self.detail.astype(dtype), dtype)
        return self.graph.node("convert", dtype, (self,))

    def bits_as(self, dtype: Any) -> "Node":
        dtype = np.dtype(dtype)
        if self.is_constant:
            return self.graph.constant(self.detail.view(dtype), dtype)
        return self if dtype == self.dtype else self.graph.node("bitcast", dtype, (self,))


def select(condition: Node, if_true: Any, if_false: Any) -> Node:
    """At least one of the two must be a node, whose type the other takes."""
    typed = if_true if isinstance(if_true, Node) else if_false
    if_true, if_false = typed.like(if_true), typed.like(if_false)
    if condition.is_constant or if_true is if_false:
        return if_true if condition.detail else if_false
    return condition.graph.node("select", typed.dtype, (condition, if_true, if_false))


@dataclass(eq=False)
class Buffer:
    kind: Literal["lanes", "shared", "table", "scratch"]
    """An argument or result with lanes last, an argument without lanes, constants, or the kernel's own memory."""
    dtype: np.dtype
    size: int
    """Entries of one lane."""
    loop: "Loop"
    """Each turn of which fills it anew."""
    values: np.ndarray | None = None
    stores: list["Write"] = field(default_factory=list)


class Write(NamedTuple):
    buffer: Buffer
    offset: Node
    value: Node
    loop: "Loop"


class Loop:
    """`count` turns. The outermost is the kernel itself, which has one."""

    def __init__(self, graph: "Graph", parent: "Loop | None", count: Node | None) -> None:
        self.graph, self.parent, self.count = graph, parent, count
        self.depth: int = parent.depth + 1 if parent else 0
        self.counter = Node("counter", INDEX, (), None, self)
        self.carried: list[Node] = []
        self.parallel = False
        """Whether its turns only fill separate entries, so that they may run in any order, or twice."""
        self.statements: list[Write | Loop] = []

    def carry(self, first: Node) -> Node:
        """A value that `advance` changes from turn to turn."""
        self.carried.append(Node("carry", first.dtype, (first,), None, self))
        return self.carried[-1]

    def advance(self, carried: Node, following: Node) -> Node:
        """Set the next turn's value, and give the one after the last turn."""
        assert self.parent is not None
        carried.operands = (carried.operands[0], following)
        return Node("last", carried.dtype, (carried,), None, self.parent)


class Graph:
    def __init__(self, longest_unrolled: int) -> None:
        self.longest_unrolled = longest_unrolled
        """An array's axis takes a loop if it is longer."""
        self.size, self.is_storing = 0, False
        self.kernel = self.current = Loop(self, None, None)
        self._made: dict[Any, Node] = {}
        self.extent = Buffer("shared", INDEX, 2, self.kernel)
        """Every kernel's first argument: the number of lanes, and the most steps that an outermost scan takes."""
        self.arguments, self.results = [self.extent], list[Buffer]()

    def node(self, operation: str, dtype: np.dtype, operands: tuple[Node, ...], buffer: Buffer | None = None) -> Node:
        key = (operation, dtype, operands, buffer)
        if (made := self._made.get(key)) is None:
            loop = buffer.loop if buffer else self.kernel
            for operand in operands:
                if operand.loop.depth > loop.depth:
                    loop = operand.loop
            made = self._made[key] = Node(operation, dtype, operands, buffer, loop)
        return made

    def constant(self, value: Any, dtype: np.dtype) -> Node:
        value = dtype.type(value)
        key = (dtype, value.tobytes())
        if (made := self._made.get(key)) is None:
            made = self._made[key] = Node("constant", dtype, (), value, self.kernel)
        return made

    def is_small(self, shape: tuple[int, ...]) -> bool:
        return all(length <= self.longest_unrolled for length in shape)

    def index(self, value: int | Node) -> Node:
        return value if isinstance(value, Node) else self.constant(value, INDEX)

    def apply(self, operation: str, *operands: Node) -> Node:
        first, last = operands[0], operands[-1]
        assert first.dtype == last.dtype, (operation, first.dtype, last.dtype)
        dtype = BOOL if operation in COMPARISONS else first.dtype
        if first.is_constant and last.is_constant:
            with np.errstate(all="ignore"):
                return self.constant(_ON_CONSTANTS[operation](*(each.detail for each in operands)), dtype)
        if operation in _COMMUTATIVE and (first.is_constant or (first.number > last.number and not last.is_constant)):
            first, last = operands = last, first
        if last.is_constant:
            if last.detail == _NEUTRAL.get(operation):
                return first
            if operation == "and" and dtype == BOOL:
                return first if last.detail else last
            if operation == "div" and dtype.kind == "f" and 1e-30 < abs(last.detail) < 1e30:  # as XLA does
                return first * (1 / last.detail)
        return self.node(operation, dtype, operands)

    def load(self, buffer: Buffer, offset: int | Node) -> Node:
        if buffer.values is not None and not isinstance(offset, Node):
            return self.constant(buffer.values[offset], buffer.dtype)
        return self.node("load", buffer.dtype, (self.index(offset),), buffer)

    def store(self, buffer: Buffer, offset: int | Node, value: Node, loop: Loop | None = None) -> None:
        """No entry may be written after it has been read in the same turn, since loads are made when needed."""
        assert value.dtype == buffer.dtype
        store = Write(buffer, self.index(offset), value, loop or self.current)
        store.loop.statements.append(store)
        buffer.stores.append(store)

    @contextmanager
    def loop(self, count: int | Node) -> Iterator[Loop]:
        outer = self.current
        inner = self.current = Loop(self, outer, self.index(count))
        yield inner
        self.current = outer
        outer.statements.append(inner)
