"""A graph as LLVM IR, for a vector of lanes or for one. The same operations in the same order, whatever the width."""

import functools
import struct
import threading
from collections import defaultdict
from typing import Any

import numpy as np

from svjax.kernels.analysis import Needed, interleaved, steps_by_one
from svjax.kernels.graph import BOOL, COMPARISONS, INDEX, Buffer, Graph, Loop, Node, Write

_INSTRUCTIONS = {
    # for floats, signed and unsigned whole numbers
    "add": ("fadd", "add", "add"), "sub": ("fsub", "sub", "sub"), "mul": ("fmul", "mul", "mul"),
    "div": ("fdiv", "sdiv", "udiv"), "rem": ("", "srem", "urem"),
    "shl": ("", "shl", "shl"), "shr": ("", "ashr", "lshr"),
    "and": ("", "and", "and"), "or": ("", "or", "or"), "xor": ("", "xor", "xor"),
    "lt": ("fcmp olt", "icmp slt", "icmp ult"), "le": ("fcmp ole", "icmp sle", "icmp ule"),
    "eq": ("fcmp oeq", "icmp eq", "icmp eq"), "ne": ("fcmp une", "icmp ne", "icmp ne"),
}  # fmt: skip
_INTRINSICS = {"abs": "fabs", "sqrt": "sqrt", "floor": "floor", "rint": "roundeven"}

lock = threading.RLock()
"""LLVM's context serves one thread at a time."""


@functools.cache
def binding() -> Any:
    import llvmlite.binding as llvm

    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    return llvm


def parsed(source: str, machine: Any) -> Any:
    module = binding().parse_assembly(source)
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    return module


class Source:
    """The body of a function of `%lane`, `%lanes` and the pointers in `parameters`.

    Its vectors of `width` hold lanes, or with `one_lane` neighbouring entries of that lane's long arrays. The last
    pointer is to `scratch_bytes` of memory for each lane that it runs, or with `private_scratch` for each of the batch.
    """

    def __init__(self, graph: Graph, width: int, one_lane: bool = False, private_scratch: bool = False) -> None:
        self._needed, self._width, self._private = Needed(graph), width, private_scratch
        self._scratch_lanes = "%lanes" if private_scratch else 1 if one_lane else width
        self._wide_loops = self._needed.loops_over_neighbours(width) if one_lane else set()
        self._firsts: dict[Node, str] = {}
        """The counters of those, in a vector's first place."""
        sources = [each for each in self._needed.buffers if each.kind == "lanes" and not one_lane]
        # All else is the same throughout a vector, and is computed once for it.
        self._varying = self._needed.following_from(
            [*sources, *(each.counter for each in self._wide_loops)], not one_lane
        )
        self._lines: dict[Loop, list[str]] = defaultdict(list)
        self._values: dict[Node, str] = {}
        self._splats: dict[Node, str] = {}
        self._globals: dict[str, None] = {}
        self._names, self.scratch_bytes = 0, 0
        self._pointers = {each: f"%buffer{k}" for k, each in enumerate([*graph.arguments, *graph.results])}
        self.parameters = [
            *(f"ptr noalias readonly {self._pointers[each]}" for each in graph.arguments),
            *(f"ptr noalias {self._pointers[each]}" for each in graph.results),
            "ptr noalias %scratch",
        ]
        for buffer in self._needed.buffers:
            if buffer not in self._pointers:
                self._pointers[buffer] = self._allocated(buffer, graph.kernel)
        self._statements(graph.kernel)
        self.operations_a_step = self._needed.operations_a_step()
        self.body, self.globals = "\n".join(self._lines[graph.kernel]), "\n".join(self._globals)

    def _allocated(self, buffer: Buffer, kernel: Loop) -> str:
        if buffer.values is not None:
            name, content = f"@table{len(self._pointers)}", "\\" + buffer.values.tobytes().hex("\\")
            self._globals[f'{name} = private constant [{buffer.values.nbytes} x i8] c"{content}", align 8'] = None
            return name
        start = self._emit(kernel, f"mul i64 {self.scratch_bytes}, {self._scratch_lanes}")
        self.scratch_bytes += -(-buffer.size * buffer.dtype.itemsize // 8) * 8
        return self._emit(kernel, f"getelementptr i8, ptr %scratch, i64 {start}")

    def _name(self) -> str:
        self._names += 1
        return f"v{self._names}"

    def _emit(self, loop: Loop, instruction: str) -> str:
        name = f"%{self._name()}"
        self._lines[loop].append(f"{name} = {instruction}")
        return name

    def _is_vector(self, thing: Node | Buffer) -> bool:
        return self._width > 1 and thing in self._varying

    def _type(self, dtype: np.dtype, vector: bool) -> str:
        name = "i1" if dtype == BOOL else {"f4": "float", "f8": "double"}.get(dtype.str[1:], f"i{8 * dtype.itemsize}")
        return f"<{self._width} x {name}>" if vector else name

    def _statements(self, loop: Loop) -> None:
        for each in loop.statements:
            if isinstance(each, Write) and each.buffer in self._needed.buffers:
                self._store(each)
            elif isinstance(each, Loop) and each in self._needed.loops:
                self._loop(each)

    def _loop(self, loop: Loop) -> None:
        assert loop.count is not None and loop.parent is not None
        carried, label = [each for each in loop.carried if self._needed.uses[each]], self._name()
        for each in (loop.counter, *carried):
            self._values[each] = f"%{self._name()}"
        counter, count = self._values[loop.counter], self._value(loop.count, False)
        if wide := loop in self._wide_loops:  # the last vector starts early, rather than run over the end
            latest = f"i64 {loop.count.detail - self._width}"
            self._firsts[loop.counter] = self._call(loop, "smin", "i64", [f"i64 {counter}", latest])
            self._values[loop.counter] = self._counted(loop, self._splat(loop, INDEX, self._firsts[loop.counter]))
        self._statements(loop)
        for each in interleaved(self._unwritten([each.operands[1] for each in carried]), self._operands):
            self._values[each] = self._operation(each)
        phis = [f"{counter} = phi i64 [0, %{label}.before], [%{label}.next, %{label}.again]"]
        for each in carried:
            vector = self._is_vector(each)
            first, following = (self._value(operand, vector) for operand in each.operands)
            kind = self._type(each.dtype, vector)
            phis.append(f"{self._values[each]} = phi {kind} [{first}, %{label}.before], [{following}, %{label}.again]")
        self._lines[loop.parent] += [
            *(f"br label %{label}.before", f"{label}.before:", f"br label %{label}.test", f"{label}.test:", *phis),
            f"%{label}.more = icmp slt i64 {counter}, {count}",
            f"br i1 %{label}.more, label %{label}.body, label %{label}.after",
            *(f"{label}.body:", *self._lines.pop(loop, []), f"br label %{label}.again", f"{label}.again:"),
            *(
                f"%{label}.next = add nsw i64 {counter}, {self._width if wide else 1}",
                f"br label %{label}.test",
                f"{label}.after:",
            ),
        ]

    def _value(self, node: Node, vector: bool) -> str:
        """Its name. Operations are written when they are first needed, which keeps few values alive at once."""
        if node.is_constant:
            literal = _literal(node.detail)
            return f"splat ({self._type(node.dtype, False)} {literal})" if vector else literal
        for each in self._unwritten([node]):
            self._values[each] = self._operation(each)
        if not vector or self._is_vector(node):
            return self._values[node]
        if node not in self._splats:
            self._splats[node] = self._splat(node.loop, node.dtype, self._values[node])
        return self._splats[node]

    def _unwritten(self, wanted: list[Node]) -> list[Node]:
        """The operations still to write for these, depth first."""
        waiting, found = wanted[::-1], dict[Node, None]()
        while waiting:
            last = waiting[-1]
            if last in found or last in self._values or last.is_constant:
                waiting.pop()
            elif missing := [x for x in self._operands(last) if not (x in found or x in self._values or x.is_constant)]:
                waiting += reversed(missing)
            else:
                found[last] = None
        return list(found)

    def _splat(self, loop: Loop, dtype: np.dtype, scalar: str) -> str:
        kind = self._type(dtype, True)
        first = self._emit(loop, f"insertelement {kind} poison, {self._type(dtype, False)} {scalar}, i32 0")
        return self._emit(loop, f"shufflevector {kind} {first}, {kind} poison, <{self._width} x i32> zeroinitializer")

    def _counted(self, loop: Loop, vector: str) -> str:
        """With 0, 1, 2, ... added."""
        places = ", ".join(f"i64 {k}" for k in range(self._width))
        return self._emit(loop, f"add <{self._width} x i64> {vector}, <{places}>")

    def _first(self, offset: Node, loop: Loop) -> str:
        """Of a vector of neighbouring offsets."""
        if not self._is_vector(offset):
            return self._value(offset, False)
        if offset in self._firsts:
            return self._firsts[offset]
        return self._emit(loop, f"add i64 {', '.join(self._first(each, loop) for each in offset.operands)}")

    def _is_scattered(self, offset: Node) -> bool:
        return self._is_vector(offset) and not (self._wide_loops and steps_by_one(offset, self._varying))

    def _operands(self, node: Node) -> tuple[Node, ...]:
        k = self._needed.product_in(node)
        return node.operands if k is None else (node.operands[1 - k], *node.operands[k].operands)

    def _operation(self, node: Node) -> str:
        name, loop, vector = node.operation, node.loop, self._is_vector(node)
        kind, first = self._type(node.dtype, vector), node.operands[0]
        if name == "last":
            return self._values[first]
        if name == "load":
            return self._load(node)
        if name == "select":
            condition = f"{self._type(BOOL, vector)} {self._value(first, vector)}"
            cases = ", ".join(f"{kind} {self._value(each, vector)}" for each in node.operands[1:])
            return self._emit(loop, f"select {condition}, {cases}")
        values, given = [self._value(each, vector) for each in self._operands(node)], self._type(first.dtype, vector)
        if (k := self._needed.product_in(node)) is not None:
            if name == "sub":
                values[k] = self._emit(loop, f"fneg {kind} {values[k]}")
            return self._call(loop, "fmuladd", kind, [f"{kind} {each}" for each in (*values[1:], values[0])])
        if name in _INTRINSICS:
            return self._call(loop, _INTRINSICS[name], kind, [f"{kind} {values[0]}"])
        if name == "neg":
            return self._emit(
                loop,
                f"fneg {kind} {values[0]}" if node.dtype.kind == "f" else f"sub {kind} zeroinitializer, {values[0]}",
            )
        if name in ("convert", "bitcast"):
            cast = "bitcast" if name == "bitcast" else _conversion(first.dtype, node.dtype)
            if cast.endswith(".sat"):
                return self._call(loop, cast, kind, [f"{given} {values[0]}"])
            return self._emit(loop, f"{cast} {given} {values[0]} to {kind}")
        instruction = _INSTRUCTIONS[name]["fi".find(first.dtype.kind)]
        return self._emit(loop, f"{instruction} {given if name in COMPARISONS else kind} {', '.join(values)}")

    def _call(self, loop: Loop, intrinsic: str, kind: str, arguments: list[str]) -> str:
        """LLVM's parser declares an intrinsic, and adds the types to its name."""
        return self._emit(loop, f"call {kind} @llvm.{intrinsic}({', '.join(arguments)})")

    def _address(self, buffer: Buffer, offset: Node, loop: Loop) -> str:
        """Of the first lane's entry, or of each lane's if their offsets differ. All of this is in 64 bits."""
        scattered = self._is_scattered(offset)
        kind, position = (
            self._type(INDEX, scattered),
            self._value(offset, True) if scattered else self._first(offset, loop),
        )

        def each_lane(scalar: str) -> str:
            return self._splat(loop, offset.dtype, scalar) if scattered else scalar

        if buffer.kind == "lanes" or (buffer.kind == "scratch" and self._private):
            position = self._emit(loop, f"mul {kind} {position}, {each_lane('%lanes')}")
            position = self._emit(loop, f"add {kind} {position}, {each_lane('%lane')}")
        elif self._is_vector(buffer):
            position = self._emit(loop, f"mul {kind} {position}, {each_lane(str(self._width))}")
        if scattered and self._is_vector(buffer):
            position = self._counted(loop, position)
        entry = self._type(_in_memory(buffer.dtype), False)
        return self._emit(loop, f"getelementptr {entry}, ptr {self._pointers[buffer]}, {kind} {position}")

    def _load(self, node: Node) -> str:
        (offset,), loop, vector = node.operands, node.loop, self._is_vector(node)
        address, kind = self._address(node.detail, offset, loop), self._type(_in_memory(node.dtype), vector)
        if self._is_scattered(offset):
            value = self._call(loop, "masked.gather", kind, [self._every(address), f"{kind} poison"])
        else:
            value = self._emit(loop, f"load {kind}, ptr {address}, align {node.dtype.itemsize}")
        return self._emit(loop, f"trunc {kind} {value} to {self._type(BOOL, vector)}") if node.dtype == BOOL else value

    def _store(self, store: Write) -> None:
        buffer, loop, vector = store.buffer, store.loop, self._is_vector(store.buffer) or self._is_vector(store.offset)
        value, kind = self._value(store.value, vector), self._type(_in_memory(buffer.dtype), vector)
        if buffer.dtype == BOOL:
            value = self._emit(loop, f"zext {self._type(BOOL, vector)} {value} to {kind}")
        address = self._address(buffer, store.offset, loop)
        if self._is_scattered(store.offset):
            self._lines[loop].append(f"call void @llvm.masked.scatter({kind} {value}, {self._every(address)})")
        else:
            self._lines[loop].append(f"store {kind} {value}, ptr {address}, align {buffer.dtype.itemsize}")

    def _every(self, addresses: str) -> str:
        return f"<{self._width} x ptr> {addresses}, <{self._width} x i1> splat (i1 true)"


def _in_memory(dtype: np.dtype) -> np.dtype:
    return np.dtype(np.uint8) if dtype == BOOL else dtype


def _literal(value: Any) -> str:
    if value.dtype.kind == "f":
        return "0x" + struct.pack(">d", value).hex()
    return str(bool(value)).lower() if value.dtype == BOOL else str(value.view(f"i{value.itemsize}"))


def _conversion(given: np.dtype, wanted: np.dtype) -> str:
    wider = wanted.itemsize > given.itemsize or given == BOOL
    if wanted.kind == "f":
        return {"f": "fpext" if wider else "fptrunc", "i": "sitofp"}.get(given.kind, "uitofp")
    if given.kind == "f":
        return "fptosi.sat" if wanted.kind == "i" else "fptoui.sat"
    if wider:
        return "sext" if given.kind == "i" else "zext"
    return "bitcast" if wanted.itemsize == given.itemsize else "trunc"
