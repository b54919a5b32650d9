"""Time a command as a user meets it: a new process, with start-up, compilation and output."""

import os
import subprocess
import sys
import time
from collections.abc import Sequence
from typing import NamedTuple

from svjax.exceptions import SvjaxError


class Usage(NamedTuple):
    cpu_seconds: float
    wall_seconds: float
    peak_megabytes: float


def time_command(arguments: Sequence[str], cache: str) -> Usage:
    """Run `svjax ARGUMENTS` with its compiled programs kept in the folder `cache`."""
    environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": cache, "JAX_ENABLE_COMPILATION_CACHE": "true"}
    began = time.perf_counter()
    with subprocess.Popen(
        [sys.executable, "-m", "svjax", *arguments], env=environment, stdout=subprocess.DEVNULL
    ) as child:
        _, status, usage = os.wait4(child.pid, 0)
        child.returncode = os.waitstatus_to_exitcode(status)
    if child.returncode:
        raise SvjaxError(f"svjax {' '.join(arguments)} ended with status {child.returncode}.")
    bytes_each = 1 if sys.platform == "darwin" else 1024
    return Usage(usage.ru_utime + usage.ru_stime, time.perf_counter() - began, usage.ru_maxrss * bytes_each / 1e6)
