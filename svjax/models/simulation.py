"""Series from a model and an error law, a lane for each."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from svjax.models.base import Model, stationary_moments
from svjax.models.laws import Law
from svjax.models.long_memory import LongMemory, arfima_filter
from svjax.runtime.compiling import FIRST, SECOND, lanewise, one_kernel
from svjax.runtime.draws import standard_normals
from svjax.runtime.shapes import Days, Lanes, Params

KEY_WORDS = 4
"""32-bit words that seed one series: a key for its errors and a key for its volatility shocks."""


class Paths(NamedTuple):
    returns: Days
    log_variance: Days


@lanewise((FIRST, FIRST), SECOND)
def simulate_paths(model: Model, law: Law, days: int, stationary: bool, words: Array, params: Params) -> Paths:
    """Simulate in float32 whatever the precision of the fit, so that a seed names one series.

    h starts at 0, or with `stationary` from a normal with its long-run mean and variance. With long memory it
    starts at its first shock.
    """
    keys = jax.random.wrap_key_data(words.reshape(-1, 2, 2), impl="threefry2x32")
    coefficients, shapes = jax.tree.map(lambda value: value.astype(jnp.float32), (model.coefficients(params), params))
    errors = jax.vmap(lambda key, params: law.sample(key, params, days).astype(jnp.float32), out_axes=1)(
        keys[:, 0], shapes
    )
    shocks = jax.vmap(lambda key: standard_normals(key, (days + 1,)), out_axes=1)(keys[:, 1])

    if isinstance(model, LongMemory):
        later = model.next_mean(coefficients, errors, errors) + jnp.sqrt(model.next_variance(coefficients)) * shocks[1:]
        omega = jnp.vstack([jnp.sqrt(model.stationary(coefficients)[1]) * shocks[0], later[:-1]])
        log_variance = model.level(coefficients) + arfima_filter(params, omega.astype(jnp.float64)).astype(jnp.float32)
        return Paths(jnp.exp(log_variance / 2) * errors, log_variance)

    def paths(stacked: Array, errors: Days, shocks: Days) -> Paths:
        own = dict(zip(coefficients, stacked, strict=True))

        def day(h: Lanes, draws: tuple[Lanes, Lanes]) -> tuple[Lanes, Paths]:
            error, shock = draws
            log_variance = model.level(own) + h
            tomorrow = model.next_mean(own, h, error) + jnp.sqrt(model.next_variance(own)) * shock
            return tomorrow, Paths(jnp.exp(log_variance / 2) * error, log_variance)

        mean, variance = stationary_moments(model, own)
        first = mean + jnp.sqrt(variance) * shocks[0] if stationary else jnp.zeros_like(mean)
        return lax.scan(day, first, (errors, shocks[1:]))[1]

    return one_kernel(paths, jnp.stack(list(coefficients.values())), errors, shocks)
