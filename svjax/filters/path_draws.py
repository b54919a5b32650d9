"""Whole paths of the log-variance given all returns, from a filter whose belief is a normal."""

import functools

import jax
import jax.numpy as jnp
from jax import Array, lax

from svjax.filters.base import Filtered
from svjax.filters.likelihood import Likelihood
from svjax.filters.smoothing import normals_a_day, smoothed_memory, smoothing_bytes
from svjax.filters.vector import VectorFilter
from svjax.models.state_space import Normal
from svjax.runtime.draws import standard_normals
from svjax.runtime.shapes import Days, Lanes, Vectors


def draw_log_variances(likelihood: Likelihood, key: Array, working: Vectors, returns: Days) -> Days:
    """One for each lane, by sampling backward (Carter and Kohn, 1994). What regressors add is left out."""
    kinds = (normals_a_day(likelihood, working),) if isinstance(likelihood.filter, VectorFilter) else ()
    normals = standard_normals(key, (*kinds, len(returns) + 1, working.shape[1]))
    draw, kept = functools.partial(_drawn, likelihood), smoothing_bytes(likelihood)
    return likelihood.fused("a draw of the path", draw, returns, working, normals, kept_a_day=kept)


def _drawn(likelihood: Likelihood, returns: Days, working: Vectors, normals: Array) -> Days:
    predicted, days = likelihood.history(working, {}, returns)
    if isinstance(likelihood.filter, VectorFilter):
        return likelihood.level(working) + smoothed_memory(likelihood, working, predicted, days.filtered, normals).mean

    def backward(later: Lanes, today: tuple[Filtered, Normal, Lanes]) -> tuple[Lanes, Lanes]:
        filtered, tomorrow, normal = today
        gain = jnp.where(tomorrow.variance > 0, filtered.covariance / tomorrow.variance, 0)
        spread = jnp.sqrt(jnp.maximum(filtered.variance - gain * filtered.covariance, 0))
        return (filtered.mean + gain * (later - tomorrow.mean) + spread * normal,) * 2

    mean, variance = jax.tree.map(lambda each: each[-1], days.state)
    last = mean + jnp.sqrt(variance) * normals[-1]
    return (
        likelihood.level(working) + lax.scan(backward, last, (days.filtered, days.state, normals[:-1]), reverse=True)[1]
    )
