"""Forecasts beyond tomorrow, for one fitted series."""

from collections.abc import Sequence
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from svjax.filters.base import Normal
from svjax.filters.likelihood import Likelihood
from svjax.filters.long_memory import LongMemoryFilter
from svjax.kernels.fusing import fused
from svjax.models.days import returns_in
from svjax.models.simulation import next_day
from svjax.risk.measures import Risk, from_sample
from svjax.risk.predictive import PredictiveDistributions
from svjax.runtime.compiling import own_settings, program
from svjax.runtime.draws import standard_normals
from svjax.runtime.shapes import Days, Lanes, Tree, Vectors

PATHS = 100_000
MAX_HORIZON = 1000
_JOB = "the coming paths"


def forecast(
    predictive: PredictiveDistributions, horizon: int, levels: Sequence[float], quantiles: str, seed: int
) -> tuple[Risk, Risk]:
    """Of each day's return, and of the sum up to that day. The first day is exact, and the rest are simulated."""
    first = predictive.next_day(np.array([len(predictive.returns) - 1]), levels, quantiles)
    if horizon == 1 or not np.isfinite(first.volatility).all():
        first = Risk(*(np.repeat(each, horizon, axis=-1) for each in first))
        return first, first

    paths = coming_returns(predictive, horizon, quantiles, seed)
    daily = _of_paths(paths, levels)
    total = _of_paths(np.cumsum(paths, 0, out=paths), levels)
    for risk in (daily, total):
        for simulated, exact in zip(risk, first, strict=True):
            simulated[..., :1] = exact
    return daily, total


def _of_paths(paths: np.ndarray, levels: Sequence[float]) -> Risk:
    """A few days at a time, to bound the memory."""
    parts = (from_sample(each.T, levels) for each in np.array_split(paths, len(paths) // 32 + 1))
    return Risk(*(np.concatenate(each, axis=-1) for each in zip(*parts, strict=True)))


def coming_returns(predictive: PredictiveDistributions, horizon: int, quantiles: str, seed: int) -> np.ndarray:
    """By day and path. Each draw of the parameters makes an equal share of the paths."""
    method, (draws,), generator = predictive.method, predictive.draws, np.random.default_rng(seed)
    filter, returns, count = method.quick().likelihood.filter, predictive.returns[:-1], PATHS // len(draws)
    likelihood = replace(method.likelihood, filter=filter.surrogate or filter, gaps=True)
    residuals, parts = predictive.standardised[1:, 0], []
    with own_settings():
        all_keys = list(jax.random.split(jax.random.key(seed), (len(draws), horizon, 2)))
    for lane, (working, keys) in enumerate(zip(method.working(draws)[..., None], all_keys, strict=True)):
        if quantiles == "residuals":
            errors = generator.choice(residuals[np.isfinite(residuals)], (horizon, count))
            parts.append(program(_filtered_paths, likelihood)(working, returns, errors))
        elif isinstance(filter, LongMemoryFilter):
            parts.append(program(_long_memory_paths, likelihood, count)(working, returns, keys))
        else:
            log_variances, weights = predictive.predictions.at(np.array([len(returns)]), np.array([lane]))
            first = generator.choice(log_variances[:, 0], count, p=weights[:, 0])
            parts.append(
                program(_model_paths, likelihood)(working, first, np.full(count, returns_in(returns)[-1, 0]), keys)
            )
    return np.hstack(parts)


def _draws(likelihood: Likelihood, working: Vectors, keys: Array, count: int) -> tuple[Days, Days]:
    """The errors and the shocks of each day and path."""
    law = likelihood.filter.assumed_law
    assert law is not None
    errors = jax.vmap(lambda key: law.sample(key, likelihood.params(working[:, 0]), count))(keys[:, 0])
    return errors, jax.vmap(lambda key: standard_normals(key, (count,)))(keys[:, 1])


def _model_paths(likelihood: Likelihood, working: Vectors, log_variances: Lanes, last: Lanes, keys: Array) -> Days:
    model = likelihood.filter.model
    coefficients = model.coefficients(likelihood.params(working))

    def day(before: tuple[Lanes, Lanes], draws: tuple[Lanes, Lanes]) -> tuple[tuple[Lanes, Lanes], Lanes]:
        h, today = next_day(model, coefficients, *before, draws[0].astype(working.dtype), draws[1])
        return (h, today), today

    first, draws = (log_variances - model.level(coefficients), last), _draws(likelihood, working, keys, len(last))
    return fused(_JOB, lambda first, draws: lax.scan(day, first, draws)[1], first, draws)


def _last_state(likelihood: Likelihood, working: Vectors, returns: Days) -> Tree:
    return likelihood.fused("the forecasts", lambda returns, x: likelihood.run(x, {}, returns)[0], returns, working)


def _long_memory_paths(likelihood: Likelihood, count: int, working: Vectors, returns: Days, keys: Array) -> Days:
    """Each h is drawn given those before it. The paths then share one covariance matrix."""
    filter = likelihood.filter
    assert isinstance(filter, LongMemoryFilter)
    coefficients, _ = likelihood.setup(working, filter.summaries(returns))
    model, last = filter.model.coefficients(likelihood.params(working)), _last_state(likelihood, working, returns)

    def day(state: Tree, draws: tuple[Lanes, Lanes]) -> tuple[Tree, Lanes]:
        h, error = state.mean + jnp.sqrt(state.variance) * draws[1], draws[0].astype(working.dtype)
        shock = Normal(filter.model.next_mean(model, h, error), filter.model.next_variance(model))
        return filter.given(coefficients, state, h, shock), jnp.exp((filter.model.level(model) + h) / 2) * error

    def paths(errors: Days, shocks: Days) -> Days:
        state, first = day(last, (errors[0], shocks[0]))  # which gives the means a lane a path
        return jnp.vstack([first, lax.scan(day, state, (errors[1:], shocks[1:]))[1]])

    return fused(_JOB, paths, *_draws(likelihood, working, keys, count))


def _filtered_paths(likelihood: Likelihood, working: Vectors, returns: Days, residuals: Days) -> Days:
    """Filtered historical simulation: each drawn residual makes a return, which the filter takes in as if real."""
    coefficients, _ = likelihood.setup(working, likelihood.filter.summaries(returns))
    last, model = (_last_state(likelihood, working, returns), returns_in(returns)[-1]), likelihood.filter.model

    def as_data(returns: Lanes) -> Array:
        return jnp.stack([returns, jnp.full_like(returns, jnp.nan)]) if model.measured else returns

    def day(carry: Tree, residual: Lanes) -> tuple[Tree, Lanes]:
        state, yesterday = carry
        today = next_day(
            model, model.coefficients(likelihood.params(working)), state.mean, yesterday, residual, 0 * residual
        )[1]
        observation = likelihood.filter.observe(as_data(today), as_data(yesterday))
        return (likelihood.step(coefficients, state, observation).state, today), today

    def paths(residuals: Days) -> Days:
        return lax.scan(day, jax.tree.map(lambda each: jnp.repeat(each, residuals.shape[1], -1), last), residuals)[1]

    return fused(_JOB, paths, residuals)
