"""A fractional process as the sum of a few AR(1) terms that share one shock.

The weights of (1 - B)^-d are a mixture of geometric sequences. With roots fixed on a geometric
ladder toward one, a handful of them fits every lag by least squares. The AR and MA terms act on
the shock, exactly, through one more state.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from svjax.filters.arithmetic import symmetric, total
from svjax.filters.long_memory import Inferred, Remembered
from svjax.runtime.shapes import Lanes, Matrices, Params, Vectors

LADDERS = ((8, 1 << 13), (10, 1 << 17), (12, 1 << 20))
"""States, and the longest series that they serve."""
_TERMS = 32
"""Of the Chebyshev series in d that gives the weights."""


class Expansion(NamedTuple):
    roots: np.ndarray
    series: np.ndarray
    """For each term, the weight of each root."""

    def weights(self, d: Lanes) -> Vectors:
        terms = jnp.cos(np.arange(_TERMS)[:, None] * jnp.acos(2 * d - 1))
        return (self.series[:, :, None] * terms[:, None]).sum(0)


@functools.cache
def fractional_expansion(days: int) -> Expansion:
    from scipy.special import gammaln

    states, reach = next((each for each in LADDERS if days <= each[1]), LADDERS[-1])
    roots = np.r_[0, 1 - np.geomspace(0.55, 0.3 / reach, states - 1)]
    return _fitted(roots, reach, lambda d, lags: np.exp(gammaln(lags + d) - gammaln(lags + 1) - gammaln(d)))


@functools.cache
def truncated_expansion(order: int) -> Expansion:
    """Of the inverse of the first `order` lags of (1 - B)^d, which dies out at a rate near (1 - d) / order."""

    def response(d: float, lags: np.ndarray) -> np.ndarray:
        polynomial = np.cumprod(np.r_[1, (np.arange(order) - d) / np.arange(1, order + 1)])
        # On a circle of radius below one, so that the slow tail does not wrap around.
        size = 4 << int(lags[-1]).bit_length()
        damping = np.exp(-16 * np.arange(size) / size)
        return (np.fft.irfft(1 / np.fft.rfft(polynomial * damping[: order + 1], size)) / damping)[lags]

    span = max(order, 5)  # roots any closer together would need huge weights of both signs
    return _fitted(np.r_[0, 1 - np.geomspace(0.6, 0.05 / span, 8)], 200 * span, response)


def _fitted(roots: np.ndarray, reach: int, response: Callable[[float, np.ndarray], np.ndarray]) -> Expansion:
    lags = np.unique(np.geomspace(1, reach, 400).round().astype(int)) - 1
    emphasis = np.sqrt(np.gradient(lags) / (1 + lags))[:, None]  # each doubling of the lag counts alike
    nodes = np.polynomial.chebyshev.chebpts1(_TERMS)
    targets = np.stack([response((1 + node) / 2, lags) for node in nodes], axis=1)
    weights = np.linalg.lstsq(emphasis * roots ** lags[:, None], emphasis * targets)[0]
    return Expansion(roots, np.polynomial.chebyshev.chebfit(nodes, weights.T, _TERMS - 1))


class Coefficients(NamedTuple):
    """x' = roots x + loadings (omega + echo x[-1]), and h is the sum of all but the ARMA state x[-1]."""

    roots: Vectors
    loadings: Vectors
    echo: Lanes | None


class Terms(NamedTuple):
    means: Vectors
    covariance: Matrices
    with_h: Vectors


@dataclass(frozen=True)
class FewStates:
    truncation: int | None = None
    """To stand in for the AR truncation of that order, in place of the full process."""
    name = "few-state"

    def coefficients(self, params: Params, days: int) -> Coefficients:
        expansion = fractional_expansion(days) if self.truncation is None else truncated_expansion(self.truncation)
        roots, weights = jnp.asarray(expansion.roots[:, None]), expansion.weights(params["d"])
        if "phi" not in params and "theta" not in params:
            return Coefficients(roots, weights, None)
        zero = jnp.zeros_like(params["d"])
        theta = params.get("theta", zero)
        return Coefficients(
            jnp.vstack([roots + zero, -theta]), jnp.vstack([weights, zero + 1]), params.get("phi", zero) + theta
        )

    def first(self, coefficients: Coefficients, shock_variance: Lanes) -> Remembered:
        loadings = coefficients.loadings
        return _remembered(coefficients, jnp.zeros_like(loadings), shock_variance * loadings[:, None] * loadings)

    def advance(self, coefficients: Coefficients, state: Remembered, today: Inferred) -> Remembered:
        roots, loadings, echo = coefficients
        means, covariance, with_h = state.memory._replace(covariance=symmetric(state.memory.covariance))

        # Condition: the terms move with h, by their regression on it.
        slopes = with_h * (1 / state.variance)
        means = means + slopes * (today.mean - state.mean)
        learned = state.variance - today.variance

        # Predict, with the shock after its ARMA filter.
        shock_mean, shock_variance, with_shock = today.shock_mean, today.shock_variance, slopes * today.covariance
        if echo is not None:
            with_echo = echo * (covariance[-1] - slopes * (learned * slopes[-1]))
            shock_mean += echo * means[-1]
            shock_variance += echo * (with_echo[-1] + 2 * with_shock[-1])
            with_shock += with_echo
        moved, cross = roots * slopes, roots * with_shock
        covariance = roots[:, None] * roots * covariance + loadings[:, None] * (cross + loadings * shock_variance)
        if echo is None:  # `cross` lies along `moved`, which saves a product
            covariance += moved[:, None] * (loadings * today.covariance - moved * learned)
        else:
            covariance += cross[:, None] * loadings - moved[:, None] * (moved * learned)
        return _remembered(coefficients, roots * means + loadings * shock_mean, covariance)


def _remembered(coefficients: Coefficients, means: Vectors, covariance: Matrices) -> Remembered:
    def summed(rows: Array) -> Array:
        return total(rows[k] for k in range(len(rows) - (coefficients.echo is not None)))

    with_h = summed(symmetric(covariance))
    return Remembered(summed(means), summed(with_h), Terms(means, covariance, with_h))
