"""Forecasts beyond tomorrow, and PIT residuals, for one fitted series."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from svjax.filters.base import Normal
from svjax.filters.likelihood import Likelihood
from svjax.filters.long_memory import LongMemoryFilter
from svjax.inference.method import Method
from svjax.models.base import Model
from svjax.models.laws import Law
from svjax.risk.measures import Risk, from_sample, next_day, predictive_cdf, tails_of
from svjax.runtime.compiling import own_settings, program
from svjax.runtime.draws import standard_normals
from svjax.runtime.shapes import Days, Lanes, Params, Tree, Vectors

PATHS = 100_000
MAX_HORIZON = 250


def forecast(
    method: Method,
    values: np.ndarray,
    returns: np.ndarray,
    horizon: int,
    levels: Sequence[float],
    quantiles: str,
    seed: int,
) -> tuple[Risk, Risk]:
    """Of each day's return, and of the sum up to that day. The first day is exact, and the rest are simulated."""
    lane, end = np.append(returns, np.nan)[:, None], np.array([len(returns)])
    predictions = method.predictions(values[None], lane)
    first = next_day(method, values[None], lane, end, levels, quantiles, predictions)
    if horizon == 1 or not np.isfinite(first.volatility).all():
        first = Risk(*(np.repeat(each, horizon, axis=-1) for each in first))
        return first, first

    generator, working = np.random.default_rng(seed), method.working(values[None]).T
    filter = method.quick().likelihood.filter
    if quantiles == "predictive":
        log_variances, weights = (each[:, 0] for each in predictions.at(end, np.array([0])))
        params = {each.name: np.float64(value) for each, value in zip(method.parameters, values, strict=True)}
        with own_settings():
            keys = jax.random.split(jax.random.key(seed), (horizon, 2))
        if isinstance(filter, LongMemoryFilter):
            paths = program(_long_memory_paths, Likelihood(filter, gaps=True))(working, returns[:, None], keys)
        else:
            simulate = program(_model_paths, filter.model, method.law)
            paths = simulate(params, generator.choice(log_variances, PATHS, p=weights), keys)
    else:
        residuals = (lane * np.exp(-predictions.means / 2))[1:, 0]
        draws = generator.choice(residuals[np.isfinite(residuals)], (horizon, PATHS))
        simulate = program(_filtered_paths, Likelihood(filter.stand_in or filter, gaps=True))
        paths = simulate(working, returns[:, None], draws)

    daily, total = (from_sample(each.T, levels) for each in (np.asarray(paths), np.cumsum(np.asarray(paths), 0)))
    for risk in (daily, total):
        for simulated, exact in zip(risk, first, strict=True):
            simulated[..., :1] = exact
    return daily, total


def _model_paths(model: Model, law: Law, params: Params, log_variances: Lanes, keys: Array) -> Days:
    coefficients = model.coefficients(params)

    def day(h: Lanes, keys: Array) -> tuple[Lanes, Lanes]:
        error = law.sample(keys[0], params, len(h)).astype(h.dtype)
        noise = jnp.sqrt(model.next_variance(coefficients)) * standard_normals(keys[1], h.shape)
        return model.next_mean(coefficients, h, error) + noise, jnp.exp((model.level(coefficients) + h) / 2) * error

    return lax.scan(day, log_variances - model.level(coefficients), keys)[1]


def _long_memory_paths(likelihood: Likelihood, working: Vectors, returns: Days, keys: Array) -> Days:
    """Each h is drawn given those before it. The paths then share one covariance matrix."""
    filter, params, law = likelihood.filter, likelihood.params(working), likelihood.filter.assumed_law
    assert isinstance(filter, LongMemoryFilter) and law is not None
    coefficients, _ = likelihood.setup(working, filter.summaries(returns))
    model, shapes = filter.model.coefficients(params), {name: value[0] for name, value in params.items()}

    def day(state: Tree, keys: Array) -> tuple[Tree, Lanes]:
        h = state.mean + jnp.sqrt(state.variance) * standard_normals(keys[1], (PATHS,))
        error = law.sample(keys[0], shapes, PATHS).astype(h.dtype)
        shock = Normal(filter.model.next_mean(model, h, error), filter.model.next_variance(model))
        return filter.given(coefficients, state, h, shock), jnp.exp((filter.model.level(model) + h) / 2) * error

    state, first = day(likelihood.run(working, {}, returns)[0], keys[0])  # which gives the means a lane a path
    return jnp.vstack([first, lax.scan(day, state, keys[1:])[1]])


def _filtered_paths(likelihood: Likelihood, working: Vectors, returns: Days, residuals: Days) -> Days:
    """Filtered historical simulation: each drawn residual makes a return, which the filter takes in as if real."""
    coefficients, _ = likelihood.setup(working, likelihood.filter.summaries(returns))
    last = likelihood.run(working, {}, returns)[0], returns[-1]

    def day(carry: Tree, residual: Lanes) -> tuple[Tree, Lanes]:
        state, yesterday = carry
        today = jnp.exp((likelihood.level(working) + state.mean) / 2) * residual
        return (likelihood.step(coefficients, state, likelihood.filter.observe(today, yesterday)).state, today), today

    return lax.scan(day, jax.tree.map(lambda each: jnp.repeat(each, residuals.shape[1], -1), last), residuals)[1]


def pit_residuals(method: Method, values: np.ndarray, returns: np.ndarray) -> np.ndarray:
    """The normal score of each return under its predictive distribution, which is N(0, 1) if the model is right.

    A method that assumes no law gives the standardised returns, scaled to a variance of one.
    """
    from scipy.special import ndtri

    predictions, days = method.predictions(values[None], np.append(returns, np.nan)[:, None]), np.arange(len(returns))
    if method.law is None:
        standardised = returns * np.exp(-predictions.means[:-1, 0] / 2)
        return standardised / np.sqrt(np.nanmean(standardised**2))
    tails = tails_of(method, values[None])
    return ndtri(predictive_cdf(predictions.at(days, 0 * days), tails, returns, days).clip(1e-12, 1 - 1e-12))
