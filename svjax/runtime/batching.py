"""How many series go to the device at a time."""

import os
from dataclasses import dataclass

from svjax.runtime.compiling import on_cpu

MAX_DAYS = 1_000_000
MIN_DAYS = 30

CPU_TILE = 64
"""The narrowest tile that XLA vectorises well, and so the one that best fits the first-level cache."""
_CPU_BLOCK_VALUES = 1 << 20
_GPU_BLOCK_VALUES = 1 << 26


@dataclass(frozen=True)
class Batching:
    tile: int
    """Series in one pass of a filter."""
    block: int
    """Series handed over at once."""


ONE_SERIES = Batching(1, 1)


def plan_batching(series: int, days: int) -> Batching:
    """On a CPU the plan ignores `series`, so that a fit's last digits do not depend on a study's size."""
    if on_cpu():
        tiles = min(max(_CPU_BLOCK_VALUES // (days * CPU_TILE), 1), 4)
        return Batching(CPU_TILE, tiles * CPU_TILE)
    # A GPU launches kernels for each day, so only width keeps it busy.
    block = min(series, max(_GPU_BLOCK_VALUES // days, 1))
    return Batching(max(block // 2, 1), block)


def worker_count() -> int:
    """Threads that feed the device. A tile runs on one core, so a CPU takes one for each."""
    if not on_cpu():
        return 1
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
