"""Compile once a shape, under svjax's own JAX settings, and leave the caller's as they were."""

import functools
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Generic, NamedTuple, TypeVar

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from svjax.kernels.cpu import Cpu
from svjax.kernels.cuda import Cuda
from svjax.kernels.fusing import Fuser, Outcome
from svjax.runtime import executables
from svjax.runtime.devices import Device, placement
from svjax.runtime.routes import Route, route_of, routing, warn_of_faults

Result = TypeVar("Result")
Function = TypeVar("Function", bound=Callable[..., Any])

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


class _Compiled(NamedTuple):
    run: Callable[..., Any]
    outcomes: list[Outcome]
    route: Route


class Program(Generic[Result]):
    """A jitted function of arrays. Threads that need the same shape wait for one compilation."""

    def __init__(self, function: Callable[..., Result], static: tuple[Any, ...]) -> None:
        self.name, self.static, self._function = function.__name__, static, function
        self._axes: Any = getattr(function, "lane_axes", None)
        self.subject = " with ".join(filter(None, map(_title, static)))
        self._compiled: dict[Any, _Compiled] = {}
        self._lock = threading.Lock()

    def __call__(self, *arguments: Any) -> Result:
        (devices, platform), asked = placement(), routing()
        if len(devices) > 1 and not self._divides(arguments, len(devices)):
            devices = devices[:1]
        leaves, structure = jax.tree.flatten(arguments)
        signature = (
            devices,
            asked.kernel == "xla",
            platform,
            structure,
            *((leaf.shape, leaf.dtype) for leaf in leaves),
        )
        with own_settings():
            if len(devices) > 1:
                shardings = jax.tree.map(functools.partial(NamedSharding, _mesh(devices)), self._axes[0])
                arguments = jax.device_put(arguments, shardings)
            began = time.perf_counter()
            with self._lock:
                if signature not in self._compiled:
                    run, outcomes = self._compile(signature, arguments)
                    self._compiled[signature] = _Compiled(run, outcomes, route_of(self.name, self.subject, outcomes))
            _thread.compiling_seconds = compiling_seconds() + time.perf_counter() - began
            run, outcomes, route = self._compiled[signature]
            asked.take(route, outcomes)
            asked.watcher(self, arguments)
            warn_of_faults(outcomes, devices[0].device_kind)
            return run(*arguments)

    def _compile(self, signature: tuple[Any, ...], arguments: tuple[Any, ...]) -> executables.Executable:
        devices, *shapes = signature
        numbers = tuple(device.id for device in devices)
        place = executables.place_of(self._function, self.static, numbers, *shapes)
        if place and (kept := executables.load(place, devices)):
            return kept
        with fuser_for(devices[0]).active() as fuser:
            lowered = self.jitted(devices).lower(*arguments)
        text = lowered.as_text()
        if not place or "@lapack" in text:  # a user's code must be traced, and JAX only loads LAPACK as it traces
            place = executables.place_of(text, numbers, *shapes)
            if place and (kept := executables.load(place, devices)):
                return kept
        compiled = executables.Executable(lowered.compile(), fuser.outcomes)
        if place and not any(each.faulty for each in fuser.outcomes):
            executables.keep(place, compiled)
        return compiled

    def jitted(self, devices: tuple[Device, ...]) -> Any:
        def traced(*arguments: Any) -> Result:  # a new function, or JAX would reuse another platform's trace
            return self._function(*self.static, *arguments)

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


def _title(part: Any) -> str | None:
    """Of a filter, a model or a law."""
    return next((each for name in ("title", "name") if isinstance(each := getattr(part, name, None), str)), None)


def _mesh(devices: tuple[Device, ...]) -> Mesh:
    return Mesh(np.array(devices), ("lanes",))


def fuser_for(device: Device) -> Fuser:
    if routing().kernel == "xla":
        return Fuser(None, reason="kernel=xla was asked for")
    if device.platform == "cpu":
        return Fuser(Cpu.host(), device, executables.cache_folder())
    if "cuda" in device.client.platform_version.lower():
        return Fuser(Cuda(), device, executables.cache_folder())
    return Fuser(None, reason=f"there are no kernels for a {device.device_kind}")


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
