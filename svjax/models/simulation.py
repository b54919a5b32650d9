"""Series from a model and an error law, a lane for each."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from svjax.kernels.fusing import fused
from svjax.models.base import Model, stationary_moments
from svjax.models.laws import Law
from svjax.models.long_memory import LongMemory, arfima_filter
from svjax.runtime.compiling import FIRST, SECOND, lanewise
from svjax.runtime.draws import standard_normals
from svjax.runtime.shapes import Days, Lanes, Params

KEY_WORDS = 4
"""32-bit words that seed one series: a key for its errors and a key for its volatility shocks."""


class Paths(NamedTuple):
    returns: Days
    """With the log of any realized measure beside them, on a last axis."""
    log_variance: Days


@lanewise((FIRST, FIRST), SECOND)
def simulate_paths(model: Model, law: Law, days: int, stationary: bool, words: Array, params: Params) -> Paths:
    """Simulate in float32 whatever the precision of the fit, so that a seed names one series.

    h starts at 0, or with `stationary` from a normal with its long-run mean and variance. With long memory it
    starts at its first shock.
    """
    if isinstance(model, LongMemory):
        omega, errors = fused(
            "the shocks", functools.partial(_long_memory_shocks, model, law, days), words.T, params, needed=False
        )
        level = model.level(model.coefficients(params)).astype(jnp.float32)
        log_variance = level + arfima_filter(params, omega)
        return Paths(jnp.exp(log_variance / 2) * errors, log_variance)
    returns, log_variance = fused(
        "the simulation", functools.partial(_paths, model, law, days, stationary), words.T, params
    )
    return Paths(jnp.moveaxis(returns, -1, 1), log_variance)


def _draws(model: Model, law: Law, days: int, words: Array, params: Params) -> tuple[Params, Days, Days, Array]:
    """The model's coefficients, the errors, the shocks from day 0 on, and the keys of the shocks."""
    error_keys, shock_keys = (jax.random.wrap_key_data(half.T, impl="threefry2x32") for half in (words[:2], words[2:]))
    coefficients, shapes = jax.tree.map(lambda value: value.astype(jnp.float32), (model.coefficients(params), params))
    errors = jax.vmap(lambda key, params: law.sample(key, params, days).astype(jnp.float32), out_axes=1)(
        error_keys, shapes
    )
    shocks = jax.vmap(lambda key: standard_normals(key, (days + 1,)), out_axes=1)(shock_keys)
    return coefficients, errors, shocks, shock_keys


def _long_memory_shocks(model: Model, law: Law, days: int, words: Array, params: Params) -> tuple[Days, Days]:
    coefficients, errors, shocks, _ = _draws(model, law, days, words, params)
    later = model.next_mean(coefficients, errors, errors) + jnp.sqrt(model.next_variance(coefficients)) * shocks[1:]
    return jnp.vstack([jnp.sqrt(model.stationary(coefficients)[1]) * shocks[0], later[:-1]]), errors


def _paths(model: Model, law: Law, days: int, stationary: bool, words: Array, params: Params) -> Paths:
    """With any realized measure on the second axis."""
    coefficients, errors, shocks, keys = _draws(model, law, days, words, params)

    def day(before: tuple[Lanes, Lanes], draws: tuple[Lanes, Lanes]) -> tuple[tuple[Lanes, Lanes], Paths]:
        h, today = next_day(model, coefficients, *before, *draws)
        return (h, today), Paths(today, model.level(coefficients) + before[0])

    mean, variance = stationary_moments(model, coefficients)
    first = mean + jnp.sqrt(variance) * shocks[0] if stationary else jnp.zeros_like(mean)
    returns, log_variance = lax.scan(day, (first, jnp.full_like(first, jnp.nan)), (errors, shocks[1:]))[1]
    if not model.measured:
        return Paths(returns, log_variance)
    level, variance = model.measurement(coefficients)
    noise = jax.vmap(lambda key: standard_normals(jax.random.fold_in(key, 1), (days,)), out_axes=1)(keys)
    log_measure = level + log_variance - model.level(coefficients) + jnp.sqrt(variance) * noise
    return Paths(jnp.stack([returns, log_measure], axis=1), log_variance)


def next_day(
    model: Model, coefficients: Params, h: Lanes, yesterday: Lanes, error: Lanes, shock: Lanes
) -> tuple[Lanes, Lanes]:
    """Tomorrow's h and today's return."""
    today, mean = jnp.exp((model.level(coefficients) + h) / 2) * error, model.return_mean(coefficients, yesterday)
    today = today if mean is None else today + mean
    coefficients = model.after_return(coefficients, today)
    return model.next_mean(coefficients, h, error) + jnp.sqrt(model.next_variance(coefficients)) * shock, today
