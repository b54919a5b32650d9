"""Compile once a shape, under svjax's own JAX settings, and leave the caller's as they were."""

import functools
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Generic, TypeVar

import jax
import numpy as np
from jax.experimental.xla_metadata import set_xla_metadata
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from svjax.runtime import executables
from svjax.runtime.devices import Device, on_cpu, placement

Result = TypeVar("Result")
Function = TypeVar("Function", bound=Callable[..., Any])

CPU_OPTIONS: dict[str, Any] = {
    "xla_cpu_prefer_vector_width": 512,  # the default, 256, leaves half of an AVX-512 unit idle
    "xla_cpu_parallel_codegen_split_count": 1,  # splitting a program this small only repeats work
}
if jax.__version_info__ < (0, 11):
    CPU_OPTIONS["xla_cpu_use_fusion_emitters"] = False  # the older emitters compile twice as fast

SHARED, FIRST, SECOND, THIRD = (PartitionSpec(), *(PartitionSpec(*[None] * axis, "lanes") for axis in range(3)))
"""Which axis of an array holds the lanes, if any."""

_thread = threading.local()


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


def lanewise(inputs: tuple[Any, ...], outputs: Any) -> Callable[[Function], Function]:
    """Say where a function's lanes are, so that a `Program` can give each device its share of them."""

    def mark(function: Function) -> Function:
        function.lane_axes = inputs, outputs  # type: ignore[attr-defined]
        return function

    return mark


class Program(Generic[Result]):
    """A jitted function of arrays. Threads that need the same shape wait for one compilation."""

    def __init__(self, function: Callable[..., Result], static: tuple[Any, ...]) -> None:
        self.name, self._function = function.__name__, functools.partial(function, *static)
        self._axes: Any = getattr(function, "lane_axes", None)
        self._compiled: dict[Any, Callable[..., Result]] = {}
        self._lock = threading.Lock()

    def __call__(self, *arguments: Any) -> Result:
        devices, platform = placement()
        if len(devices) > 1 and not self._divides(arguments, len(devices)):
            devices = devices[:1]
        leaves, structure = jax.tree.flatten(arguments)
        signature = (devices, platform, structure, *((leaf.shape, leaf.dtype) for leaf in leaves))
        with own_settings():
            if len(devices) > 1:
                shardings = jax.tree.map(functools.partial(NamedSharding, _mesh(devices)), self._axes[0])
                arguments = jax.device_put(arguments, shardings)
            began = time.perf_counter()
            with self._lock:
                if signature not in self._compiled:
                    self._compiled[signature] = self._compile(signature, arguments)
            _thread.compiling_seconds = compiling_seconds() + time.perf_counter() - began
            return self._compiled[signature](*arguments)

    def _compile(self, signature: tuple[Any, ...], arguments: tuple[Any, ...]) -> Callable[..., Result]:
        devices, *shapes = signature
        numbers = tuple(device.id for device in devices)
        place = executables.place_of(self._function.func, self._function.args, numbers, *shapes)
        if place and (kept := executables.load(place, devices)):
            return kept
        lowered = self.jitted(devices).lower(*arguments)
        text = lowered.as_text()
        if not place or "@lapack" in text:  # a user's code must be traced, and JAX only loads LAPACK as it traces
            place = executables.place_of(text, numbers, *shapes)
            if place and (kept := executables.load(place, devices)):
                return kept
        compiled = lowered.compile(_options(text))
        if place:
            executables.keep(place, compiled)
        return compiled

    def jitted(self, devices: tuple[Device, ...]) -> Any:
        def traced(*arguments: Any) -> Result:  # a new function, or JAX would reuse another platform's trace
            return self._function(*arguments)

        traced.__name__ = self.name
        if len(devices) == 1:
            return jax.jit(traced)
        inputs, outputs = self._axes
        # Devices never talk to each other: each runs its own loop for as long as its lanes need.
        return jax.jit(jax.shard_map(traced, mesh=_mesh(devices), in_specs=inputs, out_specs=outputs, check_vma=False))

    def _divides(self, arguments: tuple[Any, ...], devices: int) -> bool:
        def divides(axes: PartitionSpec, part: Any) -> bool:
            return not axes or all(leaf.shape[len(axes) - 1] % devices == 0 for leaf in jax.tree.leaves(part))

        return self._axes is not None and jax.tree.all(jax.tree.map(divides, self._axes[0], arguments))


def _mesh(devices: tuple[Device, ...]) -> Mesh:
    return Mesh(np.array(devices), ("lanes",))


def _options(text: str) -> dict[str, Any] | None:
    if placement()[0][0].platform != "cpu":
        return None
    if "xla_cpu_small_call" in text:  # from `one_kernel`, which cannot call a library for its sums
        return CPU_OPTIONS | {"xla_cpu_experimental_ynn_fusion_type": ""}
    return CPU_OPTIONS


def compiling_seconds() -> float:
    """How long this thread has compiled, or waited for another to."""
    return getattr(_thread, "compiling_seconds", 0)


def working_seconds() -> float:
    """A clock that stands still during compilation."""
    return time.perf_counter() - compiling_seconds()


_programs_lock = threading.Lock()


def program(function: Callable[..., Result], *static: Any) -> Program[Result]:
    """The one `Program` of `function` with its leading, hashable arguments bound to `static`."""
    with _programs_lock:
        return _program(function, static)


_program = functools.lru_cache(maxsize=256)(Program)


def one_kernel(function: Callable[..., Result], *arguments: jax.Array) -> Result:
    """Call `function`, compiled on a CPU as one machine-code function, loops and all.

    Otherwise XLA dispatches each operation of each day on its own, which costs more than the
    arithmetic. The attributes are hints, and without them the results are the same. `function` may
    hold no sort, scatter, matrix product or custom call, and must use every argument: XLA aborts on
    one that is unused.
    """
    if not on_cpu():
        return function(*arguments)
    return set_xla_metadata(jax.jit(function)(*arguments), xla_cpu_small_call="true", inlineable="false")
