"""What a law must state. Its quantiles and expected shortfall follow from its density."""

from abc import abstractmethod

import jax
from jax import Array

from svjax.models.base import Part
from svjax.runtime.shapes import Params


class Law(Part):
    """The law of the standardised return, with mean 0 and variance 1."""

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
