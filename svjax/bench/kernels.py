"""One pass of a filter on a CPU: its time, and its arithmetic beside the most that a core can do."""

import ctypes
import functools
import time
from collections.abc import Callable
from statistics import median
from typing import Any

import jax
import numpy as np

from svjax.bench.baseline import compiled
from svjax.bench.entries import Entry
from svjax.inference.method import Method
from svjax.inference.scores import evaluate
from svjax.runtime.batching import CPU_TILE
from svjax.runtime.compiling import own_settings, program
from svjax.runtime.devices import placed_on, placement
from svjax.runtime.graphs import live_equations
from svjax.studies.blocks import simulate_cell

_OPERATIONS = dict.fromkeys(("add", "add_any", "sub", "mul", "div", "max", "integer_pow", "sqrt", "rsqrt"), 1)
_OPERATIONS |= dict.fromkeys(("exp", "log", "log1p"), 20)  # as XLA's polynomials for float32 have it


def kernel_rows(entries: list[Entry]) -> list[dict[str, Any]]:
    flags, sink = ["-O3", "-march=native", "-ffp-contract=fast"], ctypes.byref(ctypes.c_float(1))
    multiply_add = functools.partial(compiled("peak.c", "multiply_add", flags), ctypes.c_long(10**6), sink)
    peak = multiply_add() / _seconds(multiply_add)
    return [_row(entry, peak) for entry in entries]


def _row(entry: Entry, peak: float) -> dict[str, Any]:
    (cell, estimator), batched = entry.design.pairs()[0], entry.row()
    method = entry.design.method(cell, estimator)
    assert isinstance(method, Method)
    returns = simulate_cell(cell, entry.design.seed, range(CPU_TILE))[0].T.astype(method.precision, "C")
    x = method.working(np.array([[float(each.default) for each in method.parameters]] * CPU_TILE)).T
    seconds = _seconds(lambda: jax.block_until_ready(program(evaluate, method.likelihood)(x, {}, returns))) / CPU_TILE
    operations = _operations_a_day(method, x, returns)
    return {
        "estimator": entry.name,
        "seconds_a_pass": seconds,
        "share_of_a_fit": seconds * batched["passes"] / batched["cpu_seconds_a_fit"],
        "operations_a_day": operations,
        "share_of_peak": operations * cell.days / seconds / peak,
        "peak_operations_a_second": peak,
    }


def _seconds(work: Callable[[], object]) -> float:
    times = []
    for _ in range(40):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return median(times)


def _operations_a_day(method: Method, x: np.ndarray, returns: np.ndarray) -> float:
    """For a lane. Traced as for a GPU, where none of the hints to XLA's CPU backend is among them."""
    with own_settings(), placed_on(placement()[0], "gpu"):
        traced = jax.make_jaxpr(lambda x, returns: evaluate(method.likelihood, x, {}, returns))(x, returns)
    (day,) = (each.params["jaxpr"].jaxpr for each in traced.eqns if each.primitive.name == "scan")
    equations: list[Any] = live_equations(day)[0]
    return sum(_OPERATIONS.get(each.primitive.name, 0) * each.outvars[0].aval.size for each in equations) / CPU_TILE
