"""Quantiles of each day's log-variance given the days before it, those up to it, and all."""

from statistics import NormalDist
from typing import Annotated, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from svjax.filters.base import Filtered, Normal
from svjax.filters.grid import Conditioned, OnGrid, transition_matrix
from svjax.filters.likelihood import Likelihood
from svjax.runtime.compiling import SECOND, SHARED, THIRD, lanewise
from svjax.runtime.shapes import Days, Params, Vectors

MEDIAN = (0.5,)


class LogVariance(NamedTuple):
    predicted: Annotated[Array, "levels days lanes"]
    filtered: Annotated[Array, "levels days lanes"]
    smoothed: Annotated[Array, "levels days lanes"]


@lanewise((SECOND, SHARED, SECOND), THIRD)
def normal_quantiles(
    likelihood: Likelihood, levels: tuple[float, ...], working: Vectors, constants: Params, returns: Days
) -> LogVariance:
    """For a filter whose state is a normal, with the Rauch-Tung-Striebel smoother."""
    predicted, days = likelihood.history(working, constants, returns)

    def backward(later: Normal, today: tuple[Filtered, Normal]) -> tuple[Normal, Normal]:
        filtered, tomorrow = today
        gain = jnp.where(tomorrow.variance > 0, filtered.covariance / tomorrow.variance, 0)
        smoothed = Normal(
            filtered.mean + gain * (later.mean - tomorrow.mean),
            filtered.variance + gain**2 * (later.variance - tomorrow.variance),
        )
        return smoothed, smoothed

    _, smoothed = lax.scan(
        backward, jax.tree.map(lambda each: each[-1], days.state), (days.filtered, days.state), reverse=True
    )
    z = jnp.array([NormalDist().inv_cdf(level) for level in levels])[:, None, None]
    level = likelihood.level(working)
    return LogVariance(
        *(level + each.mean + z * jnp.sqrt(each.variance) for each in (predicted, days.filtered, smoothed))
    )


def grid_quantiles(
    likelihood: Likelihood, levels: tuple[float, ...], working: Vectors, constants: Params, returns: Days
) -> LogVariance:
    """For the grid filter, with the exact backward recursion."""
    predicted, days = likelihood.history(working, constants, returns)
    h = likelihood.setup(working, constants)[0].h

    def backward(later: OnGrid, today: tuple[Conditioned, OnGrid]) -> tuple[OnGrid, OnGrid]:
        (probabilities, transition), tomorrow = today
        ratio = jnp.where(tomorrow > 0, later / tomorrow, 0)
        smoothed = probabilities * jnp.einsum("lij,jl->il", transition_matrix(transition, h), ratio)
        return smoothed, smoothed

    _, smoothed = lax.scan(backward, days.state[-1], (days.filtered, days.state), reverse=True)

    def quantiles(probabilities: Array, h: Array) -> Array:
        """Of one day and lane. Normal scores are nearly linear in h, so they interpolate well."""
        padded = jnp.pad(probabilities / probabilities.sum(), 1)
        # The mass up to each point: the trapezoid rule with its end correction.
        below = jnp.cumsum(padded)[1:-1] - padded[1:-1] / 2 - (padded[2:] - padded[:-2]) / 24
        scores = lax.cummax(jax.scipy.special.ndtri(jnp.clip(below, 1e-12, 1 - 1e-12)))
        return jnp.interp(jax.scipy.special.ndtri(jnp.array(levels)), scores, h)

    each_day = jax.vmap(jax.vmap(quantiles, in_axes=-1, out_axes=-1), in_axes=(0, None), out_axes=1)
    level = likelihood.level(working)
    return LogVariance(*(level + each_day(each, h) for each in (predicted, days.filtered.probabilities, smoothed)))
