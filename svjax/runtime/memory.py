"""How much memory the devices have, and whether a compiled program fits in it."""

import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from svjax.runtime.devices import Device

_CGROUP_LIMITS = (("", "memory.max"), ("memory", "memory.limit_in_bytes"))
"""The controller and the file, in versions 2 and 1."""


class TooWideError(MemoryError):
    """A program was not run, since by the compiler's account it needs `excess` times the memory that it may have."""

    def __init__(self, excess: float) -> None:
        super().__init__(f"a program needs {excess:.1f} times the memory that it may have")
        self.excess = excess


def program_bytes(compiled: Any) -> int:
    """Of its arguments, its results and its own buffers, on each device. Zero if this JAX does not say."""
    try:
        memory = compiled.memory_analysis()
        return memory.argument_size_in_bytes + memory.output_size_in_bytes + memory.temp_size_in_bytes
    except Exception:
        return 0


def free_bytes(devices: Sequence[Device]) -> int:
    """On the fullest of them. CPU devices share the host's memory."""
    stats = [device.memory_stats() or {} for device in devices]
    if all("bytes_limit" in each for each in stats):
        return min(each["bytes_limit"] - each.get("bytes_in_use", 0) for each in stats)
    return min(_host_bytes(), _unmapped_bytes()) // len(devices)


def total_bytes(device: Device) -> int:
    """Unlike what is free, this is the same at every call, so a program may depend on it."""
    return (device.memory_stats() or {}).get("bytes_limit") or _host_bytes()


def _host_bytes() -> int:
    """What the machine, any container and any Slurm job allow this process."""
    limits, environment = [], os.environ
    with suppress(AttributeError, ValueError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for controller, name in _CGROUP_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path("/sys/fs/cgroup", controller, name).read_text()))
    with suppress(KeyError, ValueError):
        limits.append(int(environment["SLURM_MEM_PER_NODE"]) << 20)
    with suppress(KeyError, ValueError):
        limits.append(int(environment["SLURM_MEM_PER_CPU"]) * int(environment["SLURM_CPUS_ON_NODE"]) << 20)
    return min((limit for limit in limits if limit > 0), default=8 << 30)


def _unmapped_bytes() -> int:
    """What `ulimit -v` leaves."""
    with suppress(ImportError, OSError):
        import resource

        if (limit := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
            mapped = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
            return max(limit - mapped, 1)
    return 1 << 62
