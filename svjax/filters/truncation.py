"""The ARFIMA process cut to an ARMA(K, q): Abbara and Zevallos (2023b), equations 11-25.

The paper's state holds the last K values. This one holds what they add to each of the next K days,
which gives the same likelihood. A day then changes the covariance by two outer products, in O(K^2),
and linearly, so that a backward pass needs only one column of it for each day. The state is a ring,
whose slot for today is given to the day K ahead, so that no matrix is ever shifted.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from svjax.filters.arithmetic import total
from svjax.filters.long_memory import Inferred, Remembered
from svjax.models.long_memory import fractional_weights
from svjax.runtime.graphs import stored
from svjax.runtime.shapes import Lanes, Matrices, Params, Vectors


class Coefficients(NamedTuple):
    lags: Vectors
    """g_1 to g_K of equation 18"""
    theta: Lanes | None


class Ring(NamedTuple):
    today: Array
    """Its slot."""
    means: Vectors
    covariance: Matrices
    """Of the other slots, without the MA term. Today's row and column hold nothing of use."""
    with_h: Vectors
    pending: Lanes | None
    """The variance that the MA term adds to tomorrow's slot."""


@dataclass(frozen=True)
class Truncation:
    order: int

    def coefficients(self, params: Params, days: int) -> Coefficients:
        difference = fractional_weights(-params["d"], self.order + 1)
        lags = params.get("phi", 0) * difference[:-1] - difference[1:]
        return Coefficients(jnp.pad(lags, ((0, int(self.order == 1)), (0, 0))), params.get("theta"))

    def first(self, coefficients: Coefficients, shock_variance: Lanes) -> Remembered:
        """The paper's start: each of the last K values has the variance of a shock, on its own."""
        lags, theta = coefficients
        slot, age = np.ogrid[: len(lags), : len(lags)]

        def entry(where: np.ndarray) -> Matrices:
            return jnp.asarray(where[..., None], lags.dtype)

        def lag(number: np.ndarray, where: np.ndarray) -> Matrices:
            return lags[np.clip(number - 1, 0, len(lags) - 1)] * entry(where & (number <= len(lags)))

        # What the value of each age adds to each slot.
        effects = entry((slot == 0) & (age == 0)) + lag(slot + age, (slot > 0) & (age > 0))
        if theta is not None:
            effects += theta * (
                entry(slot + age == 1)
                + lag(slot + age - 1, (slot > 1) & (age > 1))
                - lags[0] * entry((slot == 1) & (age == 1))
            )
        covariance = shock_variance * jnp.einsum("ial,jal->ijl", effects, effects)
        others = covariance * entry((slot > 0) & (age > 0))
        zeros = jnp.zeros_like(lags)
        pending = None if theta is None else zeros[0]
        return Remembered(zeros[0], covariance[0, 0], Ring(jnp.int32(0), zeros, others, covariance[0], pending))

    def advance(self, coefficients: Coefficients, state: Remembered, today: Inferred) -> Remembered:
        """`today.covariance` must be zero, as it is in the mixture filter."""
        lags, theta = coefficients
        slot, means, covariance, with_h, pending = state.memory
        slots = jnp.arange(len(lags), dtype=slot.dtype)[:, None]
        tomorrow = (slot + 1) % len(lags)
        lags = lax.dynamic_slice_in_dim(jnp.concatenate([lags, lags]), len(lags) - tomorrow, len(lags))

        # Condition on today by regression, and pass today's h on to the coming days.
        slopes = stored(jnp.where(slots == slot, 0, with_h) * (1 / state.variance))
        means = jnp.where(slots == slot, 0, means) + slopes * (today.mean - state.mean) + lags * today.mean
        covariance, with_h = _passed_on(covariance, slot, slopes, lags, state.variance, today.variance)

        # Add the shock.
        loadings = (slots == tomorrow).astype(means.dtype)
        if theta is not None:
            with_h += loadings * pending
            loadings += theta * (slots == (slot + 2) % len(lags))
            pending = theta * theta * today.shock_variance
        means, with_h = means + loadings * today.shock_mean, with_h + loadings * today.shock_variance
        return Remembered(
            _row(means, tomorrow), _row(with_h, tomorrow), Ring(tomorrow, means, covariance, with_h, pending)
        )


def _row(array: Array, number: Array) -> Array:
    return lax.dynamic_index_in_dim(array, number, keepdims=False)


@jax.custom_vjp
def _passed_on(
    covariance: Matrices, slot: Array, slopes: Vectors, lags: Vectors, before: Lanes, after: Lanes
) -> tuple[Matrices, Vectors]:
    """The covariance a day on, and its row for tomorrow, as today's variance goes from `before` to `after`."""
    whole, others = stored(slopes + lags), (jnp.arange(len(lags)) != slot)[:, None]
    covariance = jnp.where(others[:, None] & others, covariance, 0)
    covariance += whole[:, None] * stored(after * whole) - slopes[:, None] * stored(before * slopes)
    return covariance, stored(_row(covariance, (slot + 1) % len(lags)))


def _keeping_vectors(covariance: Matrices, *vectors: Array) -> tuple[tuple[Matrices, Vectors], tuple[Array, ...]]:
    return _passed_on(covariance, *vectors), vectors


def _pulled_back(vectors: tuple[Array, ...], cotangents: tuple[Matrices, Vectors]) -> tuple:
    """By hand, as JAX cannot know that the matrix is symmetric, and XLA does not vectorise its sums.

    Today's row and column are left as they are, since the day before overwrites them.
    """
    (slot, slopes, lags, before, after), (matrix, by_row) = vectors, cotangents
    tomorrow, whole = (slot + 1) % len(lags), stored(slopes + lags)
    shared = stored(jnp.where(jnp.arange(len(lags))[:, None] == tomorrow, by_row, by_row / 2))
    for axis in (0, 1):
        matrix = lax.dynamic_update_index_in_dim(matrix, shared, tomorrow, axis)

    def times(rows: Array, vector: Vectors) -> Array:
        return stored(total(rows[k] * vector[k] for k in range(len(vector))))

    along_whole, along_slopes = times(matrix, whole), times(matrix, slopes)
    by_lags = 2 * after * along_whole
    by_slopes = by_lags - 2 * before * along_slopes
    return matrix, None, by_slopes, by_lags, -times(along_slopes, slopes), times(along_whole, whole)


_passed_on.defvjp(_keeping_vectors, _pulled_back)
