"""Forecasts beyond tomorrow, and PIT residuals, for one fitted series."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from svjax.filters.likelihood import Likelihood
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

    generator = np.random.default_rng(seed)
    if quantiles == "predictive":
        log_variances, weights = (each[:, 0] for each in predictions.at(end, np.array([0])))
        params = {each.name: np.float64(value) for each, value in zip(method.parameters, values, strict=True)}
        with own_settings():
            keys = jax.random.split(jax.random.key(seed), (horizon, 2))
        simulate = program(_model_paths, method.likelihood.filter.model, method.law)
        paths = simulate(params, generator.choice(log_variances, PATHS, p=weights), keys)
    else:
        residuals = (lane * np.exp(-predictions.means / 2))[1:, 0]
        draws = generator.choice(residuals[np.isfinite(residuals)], (horizon, PATHS))
        quick = method.quick()
        paths = program(_filtered_paths, Likelihood(quick.likelihood.filter, gaps=True))(
            quick.working(values[None]).T, returns[:, None], draws
        )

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


def _filtered_paths(likelihood: Likelihood, working: Vectors, returns: Days, residuals: Days) -> Days:
    """Filtered historical simulation: each drawn residual makes a return, which the filter takes in as if real."""
    coefficients, _ = likelihood.setup(working, likelihood.filter.summaries(returns))
    last = likelihood.history(working, {}, returns)[1].state

    def day(carry: Tree, residual: Lanes) -> tuple[Tree, Lanes]:
        state, yesterday = carry
        today = jnp.exp((likelihood.level(working) + state.mean) / 2) * residual
        return (likelihood.step(coefficients, state, likelihood.filter.observe(today, yesterday)).state, today), today

    return lax.scan(
        day, jax.tree.map(lambda each: jnp.broadcast_to(each[-1], residuals.shape[1:]), (last, returns)), residuals
    )[1]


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
