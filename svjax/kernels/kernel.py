"""A compiled kernel, and what a kind of device must do to make and to launch one."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import jax
import numpy as np

from svjax.kernels.graph import Graph
from svjax.kernels.llvm import Source

ALL_STEPS = 1 << 62


@dataclass(frozen=True)
class Kernel:
    name: str
    """From its source and its processor."""
    code: bytes
    """An object file, or PTX."""
    width: int
    """The lanes that run side by side: a vector, or a block of threads."""
    scratch_bytes: int
    """For a lane."""
    results: tuple[tuple[int, np.dtype], ...]
    """The entries of a lane, and their type."""

    operations_a_step: int
    """Sums, products, divisions and roots of floats, for a lane, in a turn of each of its outermost loops."""

    @classmethod
    def of(cls, graph: Graph, name: str, code: bytes, width: int, source: Source) -> "Kernel":
        results = tuple((each.size, each.dtype) for each in graph.results)
        return cls(name, code, width, source.scratch_bytes, results, source.operations_a_step)

    def result_types(self, lanes: int, scratch_lanes: int) -> list[jax.ShapeDtypeStruct]:
        """XLA lends a kernel its scratch memory as one more result."""
        results = [jax.ShapeDtypeStruct((size, lanes), dtype) for size, dtype in self.results]
        return [*results, jax.ShapeDtypeStruct((max(self.scratch_bytes // 4, 1), scratch_lanes), np.uint32)]


class Target(Protocol):
    def __hash__(self) -> int: ...

    def compile(self, graph: Graph, lanes: int) -> Kernel: ...

    def launch(self, kernel: Kernel, lanes: int, arguments: Sequence[Any], steps: int = ALL_STEPS) -> Sequence[Any]:
        """Call the kernel from a traced function. An outermost scan takes at most `steps`."""


def name_of(*identity: Any) -> str:
    return f"svjax_{hashlib.blake2b(repr(identity).encode(), digest_size=12).hexdigest()}"
