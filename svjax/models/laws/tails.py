"""The distribution function, quantiles and expected shortfall of any law, from its density."""

from collections.abc import Mapping

import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from svjax.models.laws.base import Law
from svjax.runtime.compiling import program
from svjax.runtime.shapes import Params

_WIDTH = 0.05
_KNOTS = np.linspace(-24, 24, 12_001)
"""x = _WIDTH * sinh(knot): dense at a cusp in the middle, and out to 6e8 for the heaviest tails."""


class Tails:
    def __init__(self, law: Law, shape: Mapping[str, float]) -> None:
        from scipy.integrate import cumulative_simpson
        from scipy.interpolate import CubicHermiteSpline

        x = _WIDTH * np.sinh(_KNOTS)
        log_density = program(_log_density, law)({name: np.float64(value) for name, value in shape.items()}, x)
        mass = np.exp(np.asarray(log_density)) * _WIDTH * np.cosh(_KNOTS)
        self._probability, self._partial_mean = (
            CubicHermiteSpline(_KNOTS, cumulative_simpson(each, x=_KNOTS, initial=0), each) for each in (mass, mass * x)
        )

    def cdf(self, x: ArrayLike) -> np.ndarray:
        return self._probability(np.clip(np.asinh(np.divide(x, _WIDTH)), _KNOTS[0], _KNOTS[-1])).clip(0, 1)

    def quantile(self, level: ArrayLike) -> np.ndarray:
        return _WIDTH * np.sinh(self._knot(level))

    def expected_shortfall(self, level: ArrayLike) -> np.ndarray:
        """The mean beyond the quantile: below it for a level up to one half, and above it otherwise."""
        level = np.asarray(level)
        return self._partial_mean(self._knot(level)) / np.where(level <= 0.5, level, level - 1)  # the mean is 0

    def _knot(self, level: ArrayLike) -> np.ndarray:
        knot = np.interp(np.asarray(level, float), np.maximum.accumulate(self._probability(_KNOTS)), _KNOTS)
        return knot - (self._probability(knot) - level) / self._probability(knot, 1)  # one Newton step


def _log_density(law: Law, params: Params, x: Array) -> Array:
    return law.log_density(law.coefficients(params), x)
