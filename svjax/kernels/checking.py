"""Before a kernel is trusted on a device, it runs a few short lanes there, against the plain evaluation.

That is the very code that the program will call: the number of lanes and of steps are its arguments.
"""

import functools
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Protocol

import jax
import jaxlib
import numpy as np

from svjax.exceptions import ran_out_of_memory
from svjax.kernels import plain
from svjax.kernels.jaxprs import Trace
from svjax.kernels.kernel import Kernel, Target, header_of, name_of

STEPS, DISTINCT_LANES = 4, 2
_ATTEMPTS, _TOLERANCE, _SERIES = 4, 1e-3, 30
_PASSED = "passed"

_verdicts: dict[str, str] = {}


class Verdicts(Protocol):
    """Where verdicts outlive the process."""

    def recall(self, key: str) -> str | None: ...

    def keep(self, key: str, verdict: str) -> None: ...


def fault(
    target: Target, kernel: Kernel, trace: Trace, shared: int, lanes: int, device: Any, kept: Verdicts | None
) -> str | None:
    """What is wrong with the kernel on that device, if anything. The verdict is remembered, and `kept`."""
    key = name_of(kernel.name, device.device_kind, driver_of(device), jaxlib.__version__)
    if key not in _verdicts and kept and (verdict := kept.recall(key)):
        _verdicts[key] = verdict
    if key not in _verdicts:
        with ThreadPoolExecutor(1) as thread:  # in this one JAX is tracing
            try:
                _verdicts[key] = thread.submit(_verdict, target, kernel, trace, shared, lanes, device).result()
            except Exception as error:  # remembered too, since a bad launch can spoil the GPU for a whole process
                if ran_out_of_memory(error):
                    raise
                _verdicts[key] = f"it did not run ({first_line(error)})"
        if kept:
            kept.keep(key, _verdicts[key])
    return None if _verdicts[key] == _PASSED else _verdicts[key]


def driver_of(device: Any) -> str:
    """Its name and version, as far as this JAX tells them."""
    return getattr(getattr(device, "client", None), "platform_version", None) or str(device).partition(":")[0]


def _verdict(target: Target, kernel: Kernel, trace: Trace, shared: int, lanes: int, device: Any) -> str:
    generator, evaluate = np.random.default_rng(0), functools.partial(plain.evaluate, trace, steps=STEPS)
    for _ in range(_ATTEMPTS):  # NaN agrees with NaN, so look for numbers at which the function is defined
        common = [_made_up(generator, each.aval, False) for each in trace.inputs[:shared]]
        own = [
            [_made_up(generator, each.aval, k == 1) for each in trace.inputs[shared:]] for k in range(DISTINCT_LANES)
        ]
        with jax.enable_x64(True):
            first = evaluate([*common, *own[0]])
        if not any(np.isnan(each).any() for each in first):
            break
    # More than one vector or block, with a ragged end, but never more memory than the real call will need.
    owners = np.arange(min(lanes, kernel.width + 3)) % DISTINCT_LANES
    arguments = [*common, *(np.stack([each.ravel() for each in part], 1)[:, owners] for part in zip(*own, strict=True))]
    with jax.enable_x64(True), jax.default_device(device):
        launch = jax.jit(functools.partial(target.launch, kernel, len(owners)))
        header = np.r_[header_of(len(owners), STEPS)[:2], np.ones(1 + len(owners), int)]  # which names every lane
        found = jax.device_get(launch(header, arguments))
        for lane in np.unique(owners):
            expected, results = (
                evaluate([*common, *own[lane]]) if lane else first,
                [each[:, owners == lane] for each in found],
            )
            # Made-up numbers can be ill-conditioned, so allow for what their own rounding would do.
            if not _agree(results, expected, expected) and not _agree(
                results, expected, evaluate([_nudged(generator, each) for each in (*common, *own[lane])])
            ):
                return "its results differ from a plain evaluation"
    return _PASSED


def first_line(error: Exception) -> str:
    return f"{type(error).__name__}: {str(error).strip().partition(chr(10))[0][:200]}"


def _made_up(generator: np.random.Generator, aval: Any, with_gaps: bool) -> np.ndarray:
    """Small positive floats, which suit most formulas. A long series has both signs, and may have a NaN and a zero."""
    if aval.dtype.kind != "f":
        return np.asarray(generator.integers(1 << 32 if aval.dtype.kind == "u" else 2, size=aval.shape)).astype(
            aval.dtype
        )
    values = np.array(generator.uniform(0.1, 0.45, aval.shape), aval.dtype)
    if aval.ndim and aval.shape[0] >= _SERIES:
        values[::3] *= -1
        if with_gaps:
            values[1], values[2] = 0, np.nan
    return values


def _nudged(generator: np.random.Generator, values: np.ndarray) -> np.ndarray:
    if values.dtype.kind != "f":
        return values
    return np.asarray(
        values * (1 + 16 * np.finfo(values.dtype).eps * generator.normal(size=values.shape)), values.dtype
    )


def _agree(results: Sequence[np.ndarray], expected: Sequence[np.ndarray], nearby: Sequence[np.ndarray]) -> bool:
    for found, wanted, other in zip(results, expected, nearby, strict=True):
        wanted, other, found = (each.astype(float) for each in (wanted.reshape(-1, 1), other.reshape(-1, 1), found))
        finite = np.isfinite(wanted)
        with np.errstate(invalid="ignore"):
            allowed = _TOLERANCE * np.abs(wanted[finite]).max(initial=1e-3) + 10 * np.abs(other - wanted)
            same = (np.abs(found - wanted) <= allowed) | (found == wanted) | (np.isnan(found) & np.isnan(wanted))
        if not (same | (finite != np.isfinite(other))).all():
            return False
    return True
