"""The exact filter: the density of h is held on an even grid, and each day's integral is a sum over it.

For integrands this smooth the sum's error falls like exp(-2 pi^2 (SD / spacing)^2), so a spacing
near the SD of the shock to h leaves none. The range comes in with the parameters, as `low` and `high`.
"""

import math
from dataclasses import dataclass
from typing import Annotated, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jax import Array, lax

from svjax.filters.base import Day, LawFilter
from svjax.models.base import linearised, stationary_moments
from svjax.models.days import Seen, read_day, seen_on
from svjax.runtime.devices import on_cpu
from svjax.runtime.shapes import Lanes, Params

OnGrid: TypeAlias = Annotated[Array, "points lanes"]

WIDEST_SPACING = 1.5
"""In SDs of the shock. A narrower shock is widened to this, so that no fit can gain by falling between points."""


class GridCoefficients(NamedTuple):
    model: Params
    law: Params
    h: OnGrid


class Transition(NamedTuple):
    """Tomorrow's h from each point is normal with this mean and variance."""

    means: OnGrid
    variance: Lanes


class Conditioned(NamedTuple):
    probabilities: OnGrid
    transition: Transition


@dataclass(frozen=True)
class GridFilter(LawFilter):
    points: int = 0
    name = "grid"

    @property
    def unfusable(self) -> str | None:
        return None if on_cpu() else "it runs one series at a time, whose matrix products are too much for one thread"

    def coefficients(self, params: Params) -> GridCoefficients:
        h = jnp.linspace(params["low"], params["high"], self.points)
        return GridCoefficients(self.model.coefficients(params), self.law.coefficients(params), h)

    def initial(self, coefficients: GridCoefficients) -> OnGrid:
        h = coefficients.h
        mean, variance = stationary_moments(self.model, coefficients.model)
        variance = _resolved(variance, h)
        return jnp.exp(-((h - mean) ** 2) / (2 * variance)) * _cell(variance, h)

    def observe(self, today: Array, yesterday: Array) -> Seen:
        return seen_on(self.model, today, yesterday)

    def step(self, coefficients: GridCoefficients, state: OnGrid, observation: Seen) -> Day:
        (residual, model, measured), (_, law, h) = read_day(self.model, coefficients.model, observation), coefficients
        log_scales = (self.model.level(model) + h) / 2
        errors = residual * jnp.exp(-log_scales)

        log_densities = self.law.log_density(law, errors) - log_scales
        log_densities += 0 if measured is None else measured.log_density(h)
        largest = lax.stop_gradient((log_densities + jnp.log(state)).max(0))
        joint = state * jnp.exp(jnp.minimum(log_densities - largest, 700))  # an empty point must stay finite
        mass = joint.sum(0)

        transition = Transition(self.model.next_mean(model, h, errors), _resolved(self.model.next_variance(model), h))
        return _predict(Conditioned(joint / mass, transition), h, jnp.log(mass) + largest)

    def skip(self, coefficients: GridCoefficients, state: OnGrid) -> Day:
        # The unseen error's share of the shock is taken to be normal, which is exact for normal errors.
        model, _, h = coefficients
        variance = linearised(self.model, model, jnp.zeros_like(h[0])).shock_variance
        transition = Transition(self.model.next_mean(model, h, jnp.zeros_like(h)), _resolved(variance, h))
        return _predict(Conditioned(state, transition), h, jnp.zeros_like(variance))


def transition_matrix(transition: Transition, h: OnGrid) -> Annotated[Array, "lanes from to"]:
    means, variance = transition
    distances = h.T[:, None, :] - means.T[:, :, None]
    return jnp.exp(distances**2 * (-0.5 / variance)[:, None, None]) * _cell(variance, h)[:, None, None]


def _predict(today: Conditioned, h: OnGrid, loglik: Lanes) -> Day:
    return Day(_propagate(today.probabilities, today.transition, h), loglik, today)


def _resolved(variance: Lanes, h: OnGrid) -> Lanes:
    return jnp.maximum(variance, ((h[1] - h[0]) / WIDEST_SPACING) ** 2)


def _cell(variance: Lanes, h: OnGrid) -> Lanes:
    return (h[1] - h[0]) * lax.rsqrt(2 * math.pi * variance)


@jax.custom_jvp
def _propagate(probabilities: OnGrid, transition: Transition, h: OnGrid) -> OnGrid:
    return jnp.einsum("il,lij->jl", probabilities, transition_matrix(transition, h))


@_propagate.defjvp
def _propagate_tangents(primals: tuple, tangents: tuple) -> tuple[OnGrid, OnGrid]:
    """Products with the one transition matrix, where plain differentiation builds another for each parameter."""
    (probabilities, transition, h), (by_probabilities, (by_means, by_variance), _) = primals, tangents
    means, variance = transition
    matrix = transition_matrix(transition, h)

    def through(*vectors: OnGrid) -> Array:
        return jnp.einsum("kil,lij->kjl", jnp.stack(vectors), matrix)

    moved, first, second = through(probabilities, probabilities * means, probabilities * means**2)
    squared_distance = h**2 * moved - 2 * h * first + second
    shifts = probabilities * by_means / variance
    direct, shifted = through(by_probabilities - means * shifts, shifts)
    return moved, direct + h * shifted + (squared_distance / variance - moved) * by_variance / (2 * variance)
