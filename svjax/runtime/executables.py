"""Programs for a CPU, kept on disk by what they are, so that a later process need not even trace them.

JAX's own cache is keyed by the traced program, and tracing takes a third as long as compiling.
"""

import dataclasses
import functools
import hashlib
import os
import pickle
import platform
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jaxlib
import llvmlite
import numpy as np
from jax.experimental import serialize_executable

from svjax.kernels import cpu
from svjax.kernels.fusing import Outcome
from svjax.resources import PROGRAM_CACHE

_DIGEST_BYTES = 16


class _NotOwnError(Exception):
    """A user's class is in it, whose code svjax cannot vouch for."""


class Executable(NamedTuple):
    compiled: Any
    outcomes: list[Outcome]
    """With the machine code of the kernels that it calls by name."""


def cache_folder() -> Path | None:
    """svjax's, or else JAX's."""
    folder = os.environ.get(PROGRAM_CACHE) or jax.config.values["jax_compilation_cache_dir"]
    return Path(folder) if folder and "://" not in folder else None


def place_of(*identity: Any) -> Path | None:
    """Where the program is kept that `identity` and this installation determine, if it can be."""
    if not (folder := os.environ.get(PROGRAM_CACHE)) or jax.config.values["jax_compilation_cache_dir"]:
        return None
    try:
        return Path(folder) / f"{_digest(f'{_installation()}{_described(identity)}'.encode()).hex()}.program"
    except _NotOwnError:
        return None


def load(place: Path, devices: tuple[Any, ...]) -> Executable | None:
    """None if it is not there, or damaged."""
    with suppress(OSError):
        content = place.read_bytes()
        if _digest(content[_DIGEST_BYTES:]) == content[:_DIGEST_BYTES]:
            (code, inputs, outputs), outcomes = pickle.loads(content[_DIGEST_BYTES:])
            for kernel in filter(None, (each.kernel for each in outcomes)):
                cpu.load(kernel)
            return Executable(
                serialize_executable.deserialize_and_load(code, inputs, outputs, execution_devices=devices), outcomes
            )
    return None


def keep(place: Path, executable: Executable) -> None:
    content = pickle.dumps((serialize_executable.serialize(executable.compiled), executable.outcomes))
    scratch = place.with_suffix(f".{os.getpid()}.tmp")
    try:
        place.parent.mkdir(parents=True, exist_ok=True)
        scratch.write_bytes(_digest(content) + content)
        scratch.replace(place)
    except OSError:  # a full or read-only disk only costs time
        with suppress(OSError):
            scratch.unlink()


def _described(value: Any) -> str:
    if isinstance(value, str | int | float | np.dtype | jax.tree_util.PyTreeDef | None):
        return repr(value)
    if isinstance(value, tuple):
        return f"({','.join(map(_described, value))})"
    owner = value if callable(value) and hasattr(value, "__qualname__") else type(value)
    if not owner.__module__.startswith("svjax."):
        raise _NotOwnError
    if dataclasses.is_dataclass(value):
        return owner.__qualname__ + _described(tuple(getattr(value, each.name) for each in dataclasses.fields(value)))
    # A function, or a model or a law, which its name and options determine.
    return f"{owner.__module__}.{owner.__qualname__}{getattr(value, 'name', '')}{getattr(value, 'options', '')}"


@functools.cache
def _installation() -> str:
    """All else that the machine code depends on. A home folder may be shared by unlike machines."""
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py")))
    settings = sorted(
        each for each in os.environ.items() if each[0].startswith(("JAX_", "XLA_")) and "CACHE" not in each[0]
    )
    versions = jax.__version__, jaxlib.__version__, np.__version__, llvmlite.__version__, platform.python_version()
    return repr((_digest(sources), cpu.Cpu.host(), settings, versions))


def _digest(content: bytes) -> bytes:
    return hashlib.blake2b(content, digest_size=_DIGEST_BYTES).digest()
