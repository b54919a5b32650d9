"""From blocks of series to estimates: starts, the ascent, a second chance for failures, standard errors."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from svjax.filters.base import Filter
from svjax.inference.ascent import SUCCESSES, TOLERANCE, Rules, Status
from svjax.inference.optimizers import OPTIMIZERS, Optimizer
from svjax.inference.pool import Kernel, Optima, Pool, run_to_end
from svjax.inference.scores import Likelihood
from svjax.inference.standard_errors import working_covariance
from svjax.runtime.batching import Batching
from svjax.runtime.compiling import program
from svjax.runtime.shapes import Days, Vectors

SECOND_CHANCE = OPTIMIZERS["lbfgs"]


class Fits(NamedTuple):
    """Estimates on the parameters' own scales, a row for each series."""

    status: np.ndarray
    passes: np.ndarray
    retried: np.ndarray
    loglik: np.ndarray
    values: np.ndarray
    se: np.ndarray

    @property
    def status_names(self) -> np.ndarray:
        return np.array([status.name.lower() for status in Status], dtype=object)[self.status]


@dataclass(frozen=True)
class Method:
    """All that decides a fit, beside the series."""

    likelihood: Likelihood
    optimizer: Optimizer
    fixed: tuple[tuple[str, float], ...]
    se: str
    precision: str
    tolerance: float = TOLERANCE


@dataclass
class _Block:
    label: Any
    returns: Days
    optima: Optima
    unfinished: int


class Fitter:
    """Fits blocks as they come. A block is handed back, with its label, once all its series have ended."""

    def __init__(self, method: Method, batching: Batching) -> None:
        self._method, self._batching = method, batching
        self._kernel = Kernel(method.likelihood, method.optimizer, batching.tile, method.precision)
        self._rules = make_rules(method.likelihood.filter, dict(method.fixed), method.optimizer, method.tolerance)
        self._pool = Pool(self._kernel, self._rules)
        self._open: dict[int, _Block] = {}
        self._added = 0

    def add(self, label: Any, returns: Days, count: int) -> list[tuple[Any, Fits]]:
        """`returns` has a lane for each place in a block. The first `count` hold series."""
        starts = program(starting_points, self._method.likelihood.filter)(self._rules, returns)
        places = np.arange(self._batching.block)
        tickets = np.where(places < count, self._added * len(places) + places, -1)
        self._open[self._added] = _Block(label, returns, Optima.empty(count, len(starts)), count)
        self._added += 1
        return self._collect(*self._pool.add(starts, returns, tickets))

    def flush(self) -> list[tuple[Any, Fits]]:
        return self._collect(*self._pool.drain()) if self._open else []

    def _collect(self, tickets: np.ndarray, ended: Optima) -> list[tuple[Any, Fits]]:
        numbers, places = np.divmod(tickets, self._batching.block)
        done = []
        for number in np.unique(numbers):
            block, own = self._open[number], numbers == number
            block.optima.put(places[own], ended.take(own))
            block.unfinished -= own.sum()
            if not block.unfinished:
                del self._open[number]
                done.append((block.label, self._finish(block)))
        return done

    def _finish(self, block: _Block) -> Fits:
        optima = block.optima
        retried = ~np.isin(optima.status, SUCCESSES)
        if retried.any():
            self._retry(optima, np.flatnonzero(retried), np.asarray(block.returns))

        def gradient_at(x: np.ndarray) -> np.ndarray:
            once = self._rules._replace(max_passes=np.int32(1))
            return run_to_end(self._kernel, once, self._batching.block, x, block.returns).gradient

        covariance = working_covariance(self._method.se, optima, self._rules, gradient_at)
        covariance[~np.isin(optima.status, SUCCESSES)] = np.nan
        parameters, fixed = self._method.likelihood.filter.parameters, dict(self._method.fixed)
        values = np.stack([each.scale.to_value(x) for each, x in zip(parameters, optima.x.T, strict=True)], 1)
        slopes = np.stack([each.scale.slope(v) for each, v in zip(parameters, values.T, strict=True)], 1)
        for k, parameter in enumerate(parameters):
            if parameter.name in fixed:
                values[:, k] = fixed[parameter.name]  # as given, not as rounded by the working scale
        unevaluated = optima.status == Status.NON_FINITE
        values[unevaluated] = np.nan
        loglik = np.where(unevaluated, np.nan, optima.loglik)
        se = np.abs(slopes) * np.sqrt(np.diagonal(covariance, 0, 1, 2))
        return Fits(optima.status, optima.passes, retried, loglik, values, se)

    def _retry(self, optima: Optima, failed: np.ndarray, returns: np.ndarray) -> None:
        """Go on from where the failed fits ended, in float64 and by another optimiser, one at a time."""
        kernel = Kernel(self._method.likelihood, SECOND_CHANCE, 1, "float64")
        rules = self._rules._replace(max_passes=np.int32(SECOND_CHANCE.max_passes))
        second = run_to_end(kernel, rules, 1, optima.x[failed], returns[:, failed])
        optima.put(failed, second._replace(passes=second.passes + optima.passes[failed]))


def make_rules(filter: Filter, fixed: Mapping[str, float], optimizer: Optimizer, tolerance: float) -> Rules:
    edges = [
        np.sort(each.scale.to_working(np.array([fixed[each.name]] * 2 if each.name in fixed else each.searched, float)))
        for each in filter.parameters
    ]
    lower, upper = np.transpose(edges)
    strides = np.array([each.stride for each in filter.parameters], float)
    return Rules(lower, upper, strides, np.float64(tolerance), np.int32(optimizer.max_passes))


def starting_points(filter: Filter, rules: Rules, returns: Days) -> Vectors:
    suggested = filter.start(returns)
    rows = []
    for parameter in filter.parameters:
        value = suggested.get(parameter.name, jnp.full_like(returns[0], jnp.nan)).astype(jnp.float64)
        rows.append(parameter.scale.to_working(jnp.where(jnp.isfinite(value), value, parameter.default)))
    return jnp.clip(jnp.stack(rows), rules.lower[:, None], rules.upper[:, None])
