"""What a model makes of one day's data. Every filter and sampler reads a day through this."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax.numpy as jnp
from jax import Array

from svjax.kernels.fusing import fused
from svjax.models.base import Model
from svjax.runtime.shapes import ArrayOrHost, Lanes, Params

Result = TypeVar("Result")


def returns_in(series: ArrayOrHost) -> ArrayOrHost:
    """A batch is days by lanes. With a realized measure it has a last axis: the return, and the measure's log."""
    return series if series.ndim == 2 else series[..., 0]


def fused_on(job: str, function: Callable[..., Result], series: Array, *others: Any, **options: Any) -> Result:
    """`fused`, for a function whose first argument is a batch."""

    def with_lanes_last(series: Array, *others: Any) -> Result:
        return function(jnp.moveaxis(series, -1, 1), *others)

    return fused(job, with_lanes_last, jnp.moveaxis(series, 1, -1), *others, **options)


class Seen(NamedTuple):
    """NaN where it is missing."""

    today: Lanes
    yesterday: Lanes
    log_measure: Lanes | None


def seen_on(model: Model, today: Array, yesterday: Array) -> Seen:
    """From two days' data, with any columns on the first axis."""
    return Seen(today[0], yesterday[0], today[1]) if model.measured else Seen(today, yesterday, None)


class Measured(NamedTuple):
    """A reading of h with normal noise, whose precision is zero where it is missing."""

    value: Lanes
    precision: Lanes
    log_scale: Lanes

    def log_density(self, h: Array) -> Array:
        return self.log_scale - self.precision * (h - self.value) ** 2 / 2


class Reading(NamedTuple):
    residual: Lanes
    """The return less its mean."""
    coefficients: Params
    """In force from today to tomorrow."""
    measured: Measured | None


def read_day(model: Model, coefficients: Params, seen: Seen) -> Reading:
    mean, measured = model.return_mean(coefficients, seen.yesterday), None
    if seen.log_measure is not None:
        (level, variance), present = model.measurement(coefficients), jnp.isfinite(seen.log_measure)
        weight = present.astype(variance.dtype)
        value = jnp.where(present, seen.log_measure, 0) - level
        measured = Measured(value, weight / variance, -weight * jnp.log(2 * math.pi * variance) / 2)
    return Reading(
        seen.today if mean is None else seen.today - mean, model.after_return(coefficients, seen.today), measured
    )


def all_seen(model: Model, series: Array) -> Seen:
    """Every day of a batch at once."""
    returns = jnp.asarray(returns_in(series))
    yesterday = jnp.concatenate([jnp.full_like(returns[:1], jnp.nan), returns[:-1]])
    return Seen(returns, yesterday, series[..., 1] if model.measured else None)


def read_days(model: Model, coefficients: Params, series: Array) -> Reading:
    return read_day(model, coefficients, all_seen(model, series))
