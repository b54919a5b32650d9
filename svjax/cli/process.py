"""Settings for a process that svjax owns. A library call makes none of them."""

import gc
import logging
import os
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

from svjax.resources import PROGRAM_CACHE

_JAX_CACHE = "JAX_COMPILATION_CACHE_DIR"


def tune_process() -> None:
    """Call before NumPy or JAX is imported. Whatever the user has set stays."""
    environment = os.environ
    environment.setdefault("OPENBLAS_NUM_THREADS", "1")  # svjax gives BLAS tiny matrices, and its idle threads spin
    environment.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")  # so that jobs can share a GPU
    _choose_cache()
    logging.getLogger("matplotlib").setLevel(logging.ERROR)  # it lectures on a read-only home, and then copes
    gc.set_threshold(2_000_000, 50, 100)  # importing and tracing make millions of objects and next to no garbage


def _choose_cache() -> None:
    """JAX's with a GPU plugin, and else svjax's, which is quicker. What JAX's has loaded cannot go in the other."""
    environment = os.environ
    if environment.get("JAX_ENABLE_COMPILATION_CACHE", "").lower() in ("false", "0", "no", "off"):
        return
    folder = environment.pop(_JAX_CACHE, None) or environment.get(PROGRAM_CACHE) or _own_cache()
    if folder and find_spec("jax_plugins"):
        environment[_JAX_CACHE] = str(folder)
        environment.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.1")
    elif folder:
        environment[PROGRAM_CACHE] = str(folder)


def compile_afresh() -> None:
    import jax

    os.environ.pop(PROGRAM_CACHE, None)
    jax.config.update("jax_enable_compilation_cache", False)


def _own_cache() -> Path | None:
    with suppress(OSError, RuntimeError):  # without a writable home there is no cache
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "svjax" / "compiled"
        folder.mkdir(parents=True, exist_ok=True)
        return folder if os.access(folder, os.W_OK) else None
    return None


def mend_cache(warning: Warning | str) -> bool:
    """Whether `warning` is about svjax's own cache, which is then emptied.

    JAX writes an entry in place and never replaces it, so one cut short by a kill would warn for ever.
    """
    cache = _own_cache() if "persistent compilation cache entry" in str(warning) else None
    if cache is None or os.environ.get(_JAX_CACHE) != str(cache):
        return False
    for entry in cache.iterdir():
        with suppress(OSError):
            entry.unlink()
    return True


def offer_cpu_devices(count: int | None) -> None:
    """Let `devices=4` split a CPU in four. JAX allows it only before its first operation."""
    import jax

    if count and count > 1 and jax.config.values["jax_num_cpu_devices"] < 0:
        with suppress(RuntimeError):
            jax.config.update("jax_num_cpu_devices", count)
