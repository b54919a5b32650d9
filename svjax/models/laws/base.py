"""What a law must state. Its quantiles and expected shortfall follow from its density."""

import math
from abc import abstractmethod
from typing import ClassVar, NamedTuple

import jax
from jax import Array

from svjax.models.base import Part
from svjax.runtime.shapes import Params


class Factor(NamedTuple):
    """The log s of a variance's factor has the log density power s - above exp(s) - below exp(-s) above `lowest`."""

    power: Array
    above: Array | float
    below: Array
    lowest: Array | float = -math.inf


class Law(Part):
    """The law of the standardised return, with mean 0 and variance 1."""

    normal_given_factor: ClassVar[bool] = False
    """Whether it is the normal, or a scale mixture of normals that has `factor_given`."""

    @abstractmethod
    def sample(self, key: Array, params: Params, days: int) -> Array:
        """`days` errors for one series."""

    def coefficients(self, params: Params) -> Params:
        """What the density needs of the shape, worked out once rather than each day."""
        return {parameter.name: params[parameter.name] for parameter in self.parameters}

    @abstractmethod
    def log_density(self, coefficients: Params, x: Array) -> Array:
        """Entry by entry. Lanes are on the last axis of `x`."""

    def pull(self, coefficients: Params, x: Array) -> Array:
        """-x f'(x) / f(x): how hard an error of this size pulls the log-variance up.

        It only places quadrature nodes, so a law may give a cheap approximation.
        """
        return -jax.jvp(lambda x: self.log_density(coefficients, x), (x,), (x,))[1]

    def factor_given(self, params: Params, x: Array) -> Factor | None:
        """The law of the factor that makes the error normal, given that error."""
        return None
