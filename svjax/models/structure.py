"""Special structure that an algorithm may use, beyond the three laws. `StateSpace.structure` finds it."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array

from svjax.runtime.shapes import Days, Lanes, Matrices, Params, Vectors


class Recursion(ABC):
    """The state has no noise, so the past returns give it exactly, as in GARCH."""

    held: ClassVar[Mapping[str, float]] = {}
    """Values that a fit keeps unless told others. A study and a posterior estimate them."""

    @abstractmethod
    def first(self, coefficients: Params, backcast: Lanes) -> Lanes:
        """The first day's h, if the days before it had the variance `backcast`."""


class Arfima:
    """h is a linear filter of one shock, with the SD `sigma` and any correlation `rho` with the error."""

    constant_volatility: ClassVar[Mapping[str, float]] = {"phi": 0.0, "sigma": 1e-6, "rho": 0.0, "d": 0.5, "theta": 0.0}


class Switching:
    """The transition has regimes. The shock of one is often too small for any grid."""


class Exchangeable:
    """Two sets of parameters can trade places with no change in the likelihood."""

    pairs: tuple[tuple[str, str], ...]
    """Of the first pair, the first is by convention the larger."""


class LinearState(NamedTuple):
    """x' = roots x + loadings (shock + echo x[-1]) + noise, and h is the sum of x, less x[-1] if it echoes."""

    roots: Vectors
    loadings: Vectors
    echo: Lanes | None = None
    noise_variances: Vectors | None = None
    """Of each term's own noise, which is independent of all else."""

    def signal(self, terms: Array) -> Array:
        """Row by row, so that a kernel needs no loop."""
        return sum((terms[k] for k in range(1, len(terms) - (self.echo is not None))), terms[0])

    def moved(self, terms: Vectors, shock: Lanes) -> Vectors:
        """Without the noise."""
        return self.roots * terms + self.loadings * (shock if self.echo is None else shock + self.echo * terms[-1])

    @property
    def noise_covariance(self) -> Matrices | int:
        if self.noise_variances is None:
            return 0
        return jnp.where(jnp.eye(len(self.roots), dtype=bool)[:, :, None], self.noise_variances, 0)


class VectorState(ABC):
    """h is the sum of a few terms that move linearly. What the model states as tomorrow's h is their shared shock."""

    @abstractmethod
    def linear_state(self, params: Params, days: int) -> LinearState: ...

    def first_covariance(self, state: LinearState, shock_variance: Lanes) -> Matrices:
        """Of the terms, whose means are zero. By default there was no shock before the first."""
        return shock_variance * state.loadings[:, None] * state.loadings


class Fractional(VectorState):
    """The terms only approximate a process that remembers every shock."""

    @abstractmethod
    def exact_path(self, params: Params, shocks: Days) -> Days: ...


def correlated(covariance: Matrices, normals: Vectors) -> Vectors:
    """Independent standard `normals`, given that covariance by its Cholesky factor."""
    draw = jnp.zeros_like(normals * covariance[0])
    for k in range(len(normals)):
        column = covariance[k] / jnp.sqrt(covariance[k, k])
        draw, covariance = draw + column * normals[k], covariance - column[:, None] * column
    return draw
