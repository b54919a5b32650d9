"""Compile once a shape, under svjax's own JAX settings, and leave the caller's as they were."""

import functools
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Generic, TypeVar

import jax
from jax.experimental.xla_metadata import set_xla_metadata

Result = TypeVar("Result")

CPU_OPTIONS: dict[str, Any] = {
    "xla_cpu_prefer_vector_width": 512,  # the default, 256, leaves half of an AVX-512 unit idle
    "xla_cpu_parallel_codegen_split_count": 1,  # splitting a program this small only repeats work
}
if jax.__version_info__ < (0, 11):
    CPU_OPTIONS["xla_cpu_use_fusion_emitters"] = False  # the older emitters compile twice as fast


@contextmanager
def own_settings() -> Iterator[None]:
    """JAX settings that results depend on. They are local to the thread and end with the block."""
    with (
        jax.enable_x64(True),
        jax.threefry_partitionable(True),
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
    ):
        yield


_thread = threading.local()


@contextmanager
def targeting(platform: str) -> Iterator[None]:
    """Trace for `platform`, which need not be present."""
    previous = getattr(_thread, "platform", None)
    _thread.platform = platform
    try:
        yield
    finally:
        _thread.platform = previous


def on_cpu() -> bool:
    return (getattr(_thread, "platform", None) or jax.default_backend()) == "cpu"


class Program(Generic[Result]):
    """A jitted function of arrays. Threads that need the same shape wait for one compilation."""

    def __init__(self, function: Callable[..., Result]) -> None:
        self.function = function
        self._compiled: dict[Any, Callable[..., Result]] = {}
        self._lock = threading.Lock()

    def __call__(self, *arguments: Any) -> Result:
        leaves, structure = jax.tree.flatten(arguments)
        signature = (structure, *((leaf.shape, leaf.dtype) for leaf in leaves))
        with own_settings():
            began = time.perf_counter()
            with self._lock:
                if signature not in self._compiled:
                    lowered = jax.jit(self.function).lower(*arguments)
                    self._compiled[signature] = lowered.compile(_options(lowered))
            _thread.compiling_seconds = getattr(_thread, "compiling_seconds", 0) + time.perf_counter() - began
            return self._compiled[signature](*arguments)


def _options(lowered: jax.stages.Lowered) -> dict[str, Any] | None:
    if not on_cpu():
        return None
    if "xla_cpu_small_call" in lowered.as_text():  # from `one_kernel`, which cannot call a library for its sums
        return CPU_OPTIONS | {"xla_cpu_experimental_ynn_fusion_type": ""}
    return CPU_OPTIONS


def working_seconds() -> float:
    """A clock that stands still while this thread compiles, or waits for another to."""
    return time.perf_counter() - getattr(_thread, "compiling_seconds", 0)


_programs_lock = threading.Lock()


def program(function: Callable[..., Result], *static: Any) -> Program[Result]:
    """The one `Program` of `function` with its leading, hashable arguments bound to `static`."""
    with _programs_lock:
        return _program(function, *static)


@functools.lru_cache(maxsize=256)
def _program(function: Callable[..., Result], *static: Any) -> Program[Result]:
    return Program(functools.partial(function, *static))


def one_kernel(function: Callable[..., Result], *arguments: jax.Array) -> Result:
    """Call `function`, compiled on a CPU as one machine-code function, loops and all.

    Otherwise XLA dispatches each operation of each day on its own, which costs more than the
    arithmetic. The attributes are hints, and a version of XLA that ignores them gives the same
    results. `function` may hold no sort, scatter, matrix product or custom call, and must use every
    argument: XLA aborts on one that is unused.
    """
    if not on_cpu():
        return function(*arguments)
    return set_xla_metadata(jax.jit(function)(*arguments), xla_cpu_small_call="true", inlineable="false")
