"""Which devices a thread's programs run on, and how much memory they have."""

import os
import re
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeAlias

import jax

from svjax.exceptions import SvjaxError

Device: TypeAlias = Any

_thread = threading.local()


def parse_devices(setting: Any) -> tuple[str | None, int | None]:
    """The platform and the number of devices asked for. None leaves it to JAX."""
    match = re.fullmatch(r"(?:auto|(cpu|gpu|cuda)(?::([1-9]\d{0,3}))?|([1-9]\d{0,3}))", str(setting))
    if not match:
        raise SvjaxError(
            f"devices={setting} is not allowed: give auto, cpu, gpu, a number of devices, or both as gpu:2."
        )
    count = match[2] or match[3]
    return "gpu" if match[1] == "cuda" else match[1], int(count) if count else None


def find_devices(setting: Any) -> tuple[Device, ...]:
    platform, count = parse_devices(setting)
    try:
        found = jax.local_devices(backend=platform)
    except RuntimeError:
        raise SvjaxError(
            f"devices={setting}, but JAX sees no GPU. Install its CUDA build with: pip install 'jax[cuda13]' "
            "(cuda12 for older drivers), and check nvidia-smi and CUDA_VISIBLE_DEVICES. devices=cpu runs without one."
        ) from None
    if count is not None and count > len(found):
        cure = (
            f"Set JAX_NUM_CPU_DEVICES={count} before Python starts" if found[0].platform == "cpu" else "Ask for fewer"
        )
        raise SvjaxError(f"devices={setting}, but JAX sees {len(found)} ({found[0].device_kind}). {cure}.")
    return tuple(found[:count])


@contextmanager
def placed_on(devices: Sequence[Device], platform: str | None = None) -> Iterator[None]:
    """Run this thread's programs on `devices`, traced as for `platform` if that is given."""
    previous = getattr(_thread, "placement", None)
    _thread.placement = tuple(devices), platform or devices[0].platform
    try:
        with jax.default_device(devices[0]):
            yield
    finally:
        _thread.placement = previous


def placement() -> tuple[tuple[Device, ...], str]:
    return getattr(_thread, "placement", None) or (tuple(jax.local_devices()[:1]), jax.default_backend())


def on_cpu() -> bool:
    return placement()[1] == "cpu"


def describe(devices: Sequence[Device]) -> list[dict[str, str]]:
    return [{"platform": device.platform, "kind": device.device_kind} for device in devices]


def free_bytes(devices: Sequence[Device]) -> int:
    """On the fullest of them. CPU devices share the host's memory."""
    stats = [device.memory_stats() or {} for device in devices]
    if all("bytes_limit" in each for each in stats):
        return min(each["bytes_limit"] - each.get("bytes_in_use", 0) for each in stats)
    return _host_bytes() // len(devices)


def _host_bytes() -> int:
    """What this process may use, which unlike what is free now is the same when a study resumes."""
    limits = []
    with suppress(AttributeError, ValueError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(OSError, ValueError):
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    with suppress(KeyError, ValueError):
        limits.append(int(os.environ["SLURM_MEM_PER_NODE"]) << 20)
    return min((limit for limit in limits if limit > 0), default=8 << 30)


def core_count() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(cores, int(os.environ.get("SLURM_CPUS_PER_TASK", cores)))
