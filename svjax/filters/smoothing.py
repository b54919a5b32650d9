"""Quantiles of each day's log-variance given the days before it, those up to it, and all."""

from statistics import NormalDist
from typing import Annotated, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from svjax.filters.arithmetic import total
from svjax.filters.base import Day, Filtered
from svjax.filters.few_states import displaced
from svjax.filters.grid import Conditioned, OnGrid, transition_matrix
from svjax.filters.likelihood import Likelihood
from svjax.filters.vector import Inferred, Remembered, VectorFilter
from svjax.models.state_space import Normal
from svjax.models.structure import VectorState, correlated
from svjax.runtime.compiling import SECOND, SHARED, THIRD, lanewise
from svjax.runtime.shapes import Days, Lanes, Params, Tree, Vectors

MEDIAN = (0.5,)


class LogVariance(NamedTuple):
    predicted: Annotated[Array, "levels days lanes"]
    filtered: Annotated[Array, "levels days lanes"]
    smoothed: Annotated[Array, "levels days lanes"]


@lanewise((SECOND, SHARED, SECOND), THIRD)
def normal_quantiles(
    likelihood: Likelihood, levels: tuple[float, ...], working: Vectors, constants: Params, returns: Days
) -> LogVariance:
    """For a filter whose belief is a normal."""
    z = np.array([NormalDist().inv_cdf(level) for level in levels])[:, None, None]

    def quantiles(returns: Days, working: Vectors) -> LogVariance:
        predicted, days = likelihood.history(working, constants, returns)
        if isinstance(likelihood.filter, VectorFilter):
            smoothed = smoothed_memory(likelihood, working, predicted, days.filtered)
        else:
            smoothed = _rauch_tung_striebel(days)
        level = likelihood.level(working) + likelihood.shifts(working, returns)
        return LogVariance(
            *(level + each.mean + z * jnp.sqrt(each.variance) for each in (predicted, days.filtered, smoothed))
        )

    return likelihood.fused("the smoother", quantiles, returns, working, kept_a_day=smoothing_bytes(likelihood))


def smoothing_bytes(likelihood: Likelihood) -> int:
    """That the smoother of a vector state keeps for each day of a lane."""
    return 8 * max(likelihood.filter.numbers_a_day, 300) * isinstance(likelihood.filter, VectorFilter)


def _rauch_tung_striebel(days: Day) -> Normal:
    def backward(later: Normal, today: tuple[Filtered, Normal]) -> tuple[Normal, Normal]:
        filtered, tomorrow = today
        gain = jnp.where(tomorrow.variance > 0, filtered.covariance / tomorrow.variance, 0)
        smoothed = Normal(
            filtered.mean + gain * (later.mean - tomorrow.mean),
            filtered.variance + gain**2 * (later.variance - tomorrow.variance),
        )
        return smoothed, smoothed

    last = jax.tree.map(lambda each: each[-1], days.state)
    return lax.scan(backward, last, (days.filtered, days.state), reverse=True)[1]


def smoothed_memory(
    likelihood: Likelihood, working: Vectors, predicted: Normal, inferred: Inferred, normals: Array | None = None
) -> Normal:
    """With `normals`, a day of `normals_a_day` each, the means are a draw of the path.

    They jolt each observation, each shock and any noise of the terms (Papandreou and Yuille, 2010).
    """
    filter = likelihood.filter
    assert isinstance(filter, VectorFilter)
    coefficients = filter.coefficients({**likelihood.params(working), **filter.summaries(predicted.mean)})
    first, jolts, kicks = filter.initial(coefficients), jnp.zeros_like(predicted.mean), None
    if normals is not None:
        jolts = jnp.sqrt(jnp.maximum(1 / inferred.variance - 1 / predicted.variance, 0)) * normals[0, 1:]
        noise = jnp.sqrt(jnp.maximum(inferred.shock_variance - inferred.covariance**2 / inferred.variance, 0))
        inferred = inferred._replace(shock_mean=inferred.shock_mean + noise * normals[1, 1:])
        if len(normals) == 2:
            jolts += jnp.where(jnp.arange(len(jolts))[:, None] == 0, normals[0, 0] / jnp.sqrt(predicted.variance[0]), 0)
        else:
            first = displaced(coefficients.memory, first, correlated(first.memory.covariance, normals[2:, 0]))
            kicks = jnp.sqrt(coefficients.memory.noise_variances) * normals[2:, 1:].swapaxes(0, 1)
    return _by_derivatives(filter, coefficients.memory, first, (predicted, inferred, kicks), jolts)


def normals_a_day(likelihood: Likelihood, working: Vectors) -> int:
    """That `smoothed_memory` needs for a draw."""
    vector = likelihood.filter.model.structure(VectorState)
    assert vector is not None
    noise = vector.linear_state(likelihood.params(working), 1).noise_variances
    return 2 if noise is None else 2 + len(noise)


def _by_derivatives(filter: VectorFilter, memory: Tree, first: Remembered, days: Tree, jolts: Days) -> Normal:
    """The same smoother for any memory, with no matrix kept for a day.

    The filter's days amount to a linear normal model. Multiply its density by exp(a u + b u^2), where u is a
    day's h less its filtered mean: the derivatives of the log of its mass by a and b are the moments of u.
    """

    def day(state: Remembered, today: Tree) -> tuple[Remembered, Array]:
        before, after, kick, linear, square = today
        precision = 1 / state.variance + 1 / after.variance - 1 / before.variance - 2 * square
        offset = state.mean - after.mean
        linear_term = offset / state.variance - (before.mean - after.mean) / before.variance + linear
        shift, variance, slope = linear_term / precision, 1 / precision, after.covariance / after.variance
        shock = after.shock_mean + slope * shift, after.shock_variance + slope**2 * (variance - after.variance)
        tilted = Inferred(after.mean + shift, variance, slope * variance, *shock)
        log_mass = (linear_term * shift - offset**2 / state.variance - jnp.log(state.variance * precision)) / 2
        state = filter.memory.advance(memory, state, tilted)
        return state if kick is None else displaced(memory, state, kick), log_mass

    def log_mass(tilts: tuple[Days, Days]) -> Array:
        return lax.scan(day, first, (*days, *tilts))[1].sum()

    shift, square = jax.grad(log_mass)((jolts, jnp.zeros_like(jolts)))
    return Normal(days[1].mean + shift, square - shift**2)


def grid_probabilities(
    likelihood: Likelihood, working: Vectors, constants: Params, returns: Days
) -> tuple[tuple[Array, ...], Lanes]:
    """Each day's predicted, filtered and smoothed law of h on the grid, by the exact recursions. And the level."""

    def laws(returns: Days, working: Vectors) -> tuple[tuple[Array, ...], Lanes]:
        predicted, days = likelihood.history(working, constants, returns)
        h = likelihood.setup(working, constants)[0].h

        def backward(later: OnGrid, today: tuple[tuple[Conditioned, ...], OnGrid]) -> tuple[OnGrid, OnGrid]:
            components, tomorrow = today
            ratio = jnp.where(tomorrow > 0, later / tomorrow, 0)
            smoothed = total(
                each.probabilities * jnp.einsum("lij,jl->il", transition_matrix(each.tomorrow, h), ratio)
                for each in components
            )
            return smoothed, smoothed

        _, smoothed = lax.scan(backward, days.state[-1], (days.filtered, days.state), reverse=True)
        filtered = total(each.probabilities for each in days.filtered)
        return (predicted, filtered, smoothed), likelihood.level(working) + likelihood.shifts(working, returns)

    return likelihood.fused("the smoother", laws, returns, working)


def grid_quantiles(probabilities: np.ndarray, h: np.ndarray, levels: tuple[float, ...]) -> np.ndarray:
    """By level and day, from a row for each day. Normal scores are nearly linear in h, so they interpolate well."""
    from scipy.special import ndtri

    with np.errstate(invalid="ignore"):
        padded = np.pad(probabilities / probabilities.sum(1, keepdims=True), ((0, 0), (1, 1)))
    # The mass up to each point: the trapezoid rule with its end correction.
    below = np.cumsum(padded, 1)[:, 1:-1] - padded[:, 1:-1] / 2 - (padded[:, 2:] - padded[:, :-2]) / 24
    scores, wanted = np.maximum.accumulate(ndtri(below.clip(1e-12, 1 - 1e-12)), 1), ndtri(levels)
    return np.where(np.isnan(scores[:, -1]), np.nan, np.transpose([np.interp(wanted, row, h) for row in scores]))
