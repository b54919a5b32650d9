"""A compiled kernel, and what a kind of device must do to make and to launch one."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import jax
import jax.numpy as jnp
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

    def launch(self, kernel: Kernel, lanes: int, header: Any, arguments: Sequence[Any]) -> Sequence[Any]:
        """Call the kernel from a traced function."""


def header_of(lanes: int, steps: int = ALL_STEPS, wanted: Any = None) -> Any:
    """A kernel's first argument: its lanes, the most steps of an outermost scan, and which lanes to run if not all."""
    fixed = np.array([lanes, steps, wanted is not None])
    return fixed if wanted is None else jnp.concatenate([fixed, wanted.astype(fixed.dtype)])


# In LLVM's IR: go on to %work if any of the `width` lanes from %lane on is wanted, and else to `idle`.
IF_WANTED = """
  %masked.at = getelementptr i64, ptr %buffer0, i64 2
  %masked = load i64, ptr %masked.at
  %some = icmp ne i64 %masked, 0
  br i1 %some, label %look, label %work
look:
  %flags.at = getelementptr i64, ptr %masked.at, i64 1
  %own.at = getelementptr i64, ptr %flags.at, i64 %lane
  %own = load <{width} x i64>, ptr %own.at, align 8
  %any = call i64 @llvm.vector.reduce.or(<{width} x i64> %own)
  %wanted = icmp ne i64 %any, 0
  br i1 %wanted, label %work, label %{idle}
work:"""


def name_of(*identity: Any) -> str:
    return f"svjax_{hashlib.blake2b(repr(identity).encode(), digest_size=12).hexdigest()}"
