"""How many series go to a device at a time."""

import math
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, fields, replace
from typing import Any

from svjax import checks
from svjax.exceptions import SvjaxError, SvjaxWarning
from svjax.runtime.devices import core_count, find_devices, free_bytes, on_cpu, parse_devices, placed_on, placement
from svjax.runtime.routes import KERNELS, Routing

MAX_DAYS = 1_000_000
MIN_DAYS = 30

CPU_TILE = 64
"""A few vectors of lanes. A wider tile would have more idle lanes at the end, and XLA's plain scan needs this many."""
_CPU_BLOCK_VALUES = 1 << 20
_CPU_WIDE_FROM = 4096
"""Series for each thread, from which blocks twice as wide still share the work evenly."""
_MOST_GPU_LANES = 1 << 17
"""More than any GPU runs at once, and little enough to lose to a pre-emption."""


@dataclass(frozen=True)
class Resources:
    """How a study is run. None of this changes its series."""

    devices: str | int = "auto"
    batch: int | None = None
    """Series in a block, on each device."""
    threads: int | None = None
    kernel: str = "auto"
    unroll: int = 1
    """Accepted, and without effect."""

    def __post_init__(self) -> None:
        parse_devices(self.devices)
        checks.one_of("kernel", self.kernel, KERNELS)
        for name, most in (("batch", 1 << 24), ("threads", 1024), ("unroll", 64)):
            if getattr(self, name) is not None or name == "unroll":
                object.__setattr__(self, name, checks.whole_number(name, getattr(self, name), 1, most))

    @classmethod
    def from_config(cls, config: Mapping[str, Any]) -> "Resources":
        return cls(**{field.name: config[field.name] for field in fields(cls) if field.name in config})

    @contextmanager
    def in_use(self) -> Iterator[None]:
        """Run this thread's programs on these devices, by this kind of kernel."""
        with placed_on(find_devices(self.devices)), Routing(self.kernel).active():
            yield

    def workers(self) -> int:
        """Threads that feed the devices. A tile runs on one core, so a lone CPU device takes one for each."""
        return self.threads or (core_count() if on_cpu() and len(placement()[0]) == 1 else 1)


@dataclass(frozen=True)
class Batching:
    tile: int
    """Series in one pass of a filter, on each device."""
    block: int
    """Series handed over at once, to all devices together."""
    devices: int = 1


ONE_SERIES = Batching(1, 1)


def bytes_a_lane(days: int, paths: bool = False) -> int:
    """The peak while a block is fitted: draws, paths, the pool's copies, the blocks that stragglers hold open."""
    return days * (150 if paths else 50) + 20_000


def plan_batching(series: int, days: int, resources: Resources, paths: bool = False) -> Batching:
    """For this thread's devices. A CPU's tile ignores `series`, so a plain scan's last digits do not depend on it."""
    devices = placement()[0]
    if resources.batch:
        lanes = resources.batch
    else:
        room = 0.6 * free_bytes(devices) / resources.workers() / bytes_a_lane(days, paths)
        lanes = 1 << max(int(room).bit_length() - 1, 0)  # a power of two, so that it seldom changes
        if on_cpu():
            wider = 2 if series >= _CPU_WIDE_FROM * resources.workers() else 1
            lanes = min(lanes, CPU_TILE * min(max(_CPU_BLOCK_VALUES // (days * CPU_TILE), 1), 4) * wider)
        else:  # a GPU gives each series one thread, so only width keeps it busy
            lanes = min(lanes, _MOST_GPU_LANES, math.ceil(series / len(devices)))
    # Half a block, so that the passes stay full until half its series have ended.
    tile = min(lanes, CPU_TILE) if on_cpu() else math.ceil(lanes / 2)
    if on_cpu():  # XLA may round the lanes of a part of a tile otherwise than the rest
        lanes -= lanes % tile
    return Batching(tile, lanes * len(devices), len(devices))


def halved(resources: Resources, error: Exception, lanes: int) -> Resources:
    """To go on with after `error`, at `lanes` on a device. Any error but a want of memory is raised again."""
    if not isinstance(error, MemoryError) and "RESOURCE_EXHAUSTED" not in str(error):
        raise error
    if lanes == 1:
        raise SvjaxError("One series at a time does not fit in memory. Use fewer days, or another device.") from None
    warnings.warn(f"Out of memory, so going on with batch={lanes // 2}.", SvjaxWarning, 3)
    return replace(resources, batch=lanes // 2)
