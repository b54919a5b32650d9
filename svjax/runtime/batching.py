"""How many series go to a device at a time."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

from svjax import checks
from svjax.exceptions import SvjaxError, SvjaxWarning
from svjax.runtime.devices import core_count, free_bytes, on_cpu, parse_devices, placement

MAX_DAYS = 1_000_000
MIN_DAYS = 30

CPU_TILE = 64
"""The narrowest tile that XLA vectorises well, and so the one that best fits the first-level cache."""
_CPU_BLOCK_VALUES = 1 << 20
_MOST_GPU_LANES = 1 << 17
"""More than any GPU runs at once, and little enough to lose to a pre-emption."""


@dataclass(frozen=True)
class Resources:
    """How a study is run. None of this changes its series."""

    devices: str | int = "auto"
    batch: int | None = None
    """Series in a block, on each device."""
    threads: int | None = None
    unroll: int = 1

    def __post_init__(self) -> None:
        parse_devices(self.devices)
        for name, most in (("batch", 1 << 24), ("threads", 1024), ("unroll", 64)):
            if getattr(self, name) is not None or name == "unroll":
                object.__setattr__(self, name, checks.whole_number(name, getattr(self, name), 1, most))

    @classmethod
    def from_config(cls, config: Mapping[str, Any]) -> "Resources":
        return cls(**{field.name: config[field.name] for field in fields(cls) if field.name in config})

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
    unroll: int = 1
    """Days in one turn of a filter's loop."""


ONE_SERIES = Batching(1, 1)


def bytes_a_lane(days: int, paths: bool = False) -> int:
    """The peak while a block is fitted: draws, paths, the pool's copies, the blocks that stragglers hold open."""
    return days * (150 if paths else 50) + 20_000


def plan_batching(series: int, days: int, resources: Resources, paths: bool = False) -> Batching:
    """For this thread's devices. A CPU's plan ignores `series`, so a fit's last digits do not depend on it."""
    devices = placement()[0]
    if resources.batch:
        lanes = resources.batch
    else:
        room = 0.6 * free_bytes(devices) / resources.workers() / bytes_a_lane(days, paths)
        lanes = 1 << max(int(room).bit_length() - 1, 0)  # a power of two, so that it seldom changes
        if on_cpu():
            lanes = min(lanes, CPU_TILE * min(max(_CPU_BLOCK_VALUES // (days * CPU_TILE), 1), 4))
        else:  # a GPU launches kernels for each day, so only width keeps it busy
            lanes = min(lanes, _MOST_GPU_LANES, math.ceil(series / len(devices)))
    # Half a block, so that the passes stay full until half its series have ended.
    tile = min(lanes, CPU_TILE) if on_cpu() else math.ceil(lanes / 2)
    if on_cpu():  # XLA may round the lanes of a part of a tile otherwise than the rest
        lanes -= lanes % tile
    return Batching(tile, lanes * len(devices), len(devices), resources.unroll)


def halved(resources: Resources, error: Exception, lanes: int) -> Resources:
    """To go on with after `error`, at `lanes` on a device. Any error but a want of memory is raised again."""
    if not isinstance(error, MemoryError) and "RESOURCE_EXHAUSTED" not in str(error):
        raise error
    if lanes == 1:
        raise SvjaxError("One series at a time does not fit in memory. Use fewer days, or another device.") from None
    warnings.warn(f"Out of memory, so going on with batch={lanes // 2}.", SvjaxWarning, 3)
    return replace(resources, batch=lanes // 2)
