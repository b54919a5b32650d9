"""The distribution function and partial mean of any law, tabulated from its density for many shapes at once."""

from collections.abc import Mapping

import numpy as np
from jax import Array

from svjax.models.laws.base import Law
from svjax.runtime.compiling import program
from svjax.runtime.shapes import Params

_WIDTH, _REACH, _STEP = 0.05, 18, 0.025
_KNOTS = np.linspace(-_REACH, _REACH, round(2 * _REACH / _STEP) + 1)[:, None]
"""x = _WIDTH * sinh(knot): dense at a cusp in the middle, and out to a million for the heaviest tails."""
_FEW_KNOTS = slice(432, 1009, 16)
"""37 of them, out to 33 SDs."""
NORMAL = -1
"""In place of a lane: the standard normal."""


class Tails:
    """`shapes` has a value for each lane, or one for all. Methods take `lanes`, the lane of each entry of x."""

    def __init__(self, law: Law, shapes: Mapping[str, np.ndarray | float]) -> None:
        x = _WIDTH * np.sinh(_KNOTS)
        log_density = program(_log_density, law)(
            {name: np.atleast_1d(v).astype(float) for name, v in shapes.items()}, x
        )
        mass = np.exp(np.hstack([log_density, -x * x / 2])) * _WIDTH * np.cosh(_KNOTS) * _STEP
        mass /= mass.sum(0)  # a cusp leaves the sum a millionth off, which the upper tail would inherit
        self._probability, self._partial_mean = _integrated(mass), _integrated(mass * x)

    def discrete(self, lanes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A few errors that stand for the law in a smooth sum, and for each their probabilities in those `lanes`."""
        mass = self._probability[1][_FEW_KNOTS]
        return _WIDTH * np.sinh(_KNOTS[_FEW_KNOTS, 0]), (mass / mass.sum(0))[:, _column(mass, lanes)]

    def cdf(self, x: np.ndarray, lanes: np.ndarray | int = 0) -> np.ndarray:
        return _interpolated(*self._probability, x, lanes).clip(0, 1)

    def partial_mean(self, x: np.ndarray, lanes: np.ndarray | int = 0) -> np.ndarray:
        """The integral of e f(e) up to x."""
        return _interpolated(*self._partial_mean, x, lanes)


def _log_density(law: Law, params: Params, x: Array) -> Array:
    return law.log_density(law.coefficients(params), x)


def _integrated(slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The running integral by the trapezoid rule with its end correction, and the integrand."""
    return slopes.cumsum(0) - slopes / 2 - np.gradient(slopes, axis=0) / 12, slopes


def _column(table: np.ndarray, lanes: np.ndarray | int) -> np.ndarray | int:
    """The last is the normal's, and one before it may serve all lanes."""
    return lanes if table.shape[1] > 2 else np.minimum(lanes, 0)


def _interpolated(values: np.ndarray, slopes: np.ndarray, x: np.ndarray, lanes: np.ndarray | int) -> np.ndarray:
    """Cubic Hermite, in a table whose column differs from entry to entry."""
    position = np.clip((np.asinh(x / _WIDTH) + _REACH) / _STEP, 0, len(values) - 1 - 1e-9)
    knot, column = np.nan_to_num(position).astype(int), _column(values, lanes)
    t = position - knot
    start, rise = values[knot, column], values[knot + 1, column] - values[knot, column]
    return (
        start
        + t * rise
        + t * (1 - t) * ((1 - t) * (slopes[knot, column] - rise) - t * (slopes[knot + 1, column] - rise))
    )
