"""A parameter: the values it may take, and the scale on which an optimiser moves it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from svjax.exceptions import SvjaxError


class Scale(NamedTuple):
    """A monotone map between a value and its working coordinate, for NumPy and JAX arrays alike."""

    to_working: Callable[[Any], Any]
    to_value: Callable[[Any], Any]
    slope: Callable[[Any], Any]
    """The derivative of the value by its working coordinate, as a function of the value."""


def _namespace_function(name: str) -> Callable[[Any], Any]:
    return lambda array: getattr(array.__array_namespace__(), name)(array)


LINEAR = Scale(lambda value: value, lambda working: working, lambda value: 1 + 0 * value)
LOG = Scale(_namespace_function("log"), _namespace_function("exp"), lambda value: value)
ATANH = Scale(_namespace_function("atanh"), _namespace_function("tanh"), lambda value: 1 - value**2)


@dataclass(frozen=True)
class Parameter:
    name: str
    default: float
    allowed: tuple[float, float] = (-math.inf, math.inf)
    """The open interval in which the model is defined."""
    searched: tuple[float, float] = (-math.inf, math.inf)
    """The closed interval that a fit searches. A fit that ends on an edge has status `boundary`."""
    scale: Scale = LINEAR
    stride: float = 1.0
    """A long step on the working scale: the optimiser takes none much longer."""

    def check(self, value: Any, prefix: str = "") -> float:
        low, high = self.allowed
        if isinstance(value, Real) and not isinstance(value, bool) and low < float(value) < high:
            return float(value)
        if math.isinf(high):
            allowed = "a finite number" + ("" if math.isinf(low) else f" above {low:g}")
        else:
            allowed = f"a number strictly between {low:g} and {high:g}"
        raise SvjaxError(f"{prefix}{self.name}={value} is not allowed: {self.name} must be {allowed}.")

    def interval(self, value: np.ndarray, se: np.ndarray, z: float) -> tuple[np.ndarray, np.ndarray]:
        """A Wald interval of `z` standard errors, made on a scale that keeps it inside the allowed range."""
        low, high = self.allowed
        if math.isinf(low):
            return value - z * se, value + z * se
        with np.errstate(over="ignore"):
            if math.isinf(high):
                factor = np.exp(z * se / (value - low))
                return low + (value - low) / factor, low + (value - low) * factor
        middle, radius = (low + high) / 2, (high - low) / 2
        unit = (value - middle) / radius
        centre, reach = np.atanh(unit), z * se / radius / (1 - unit**2)
        return middle + radius * np.tanh(centre - reach), middle + radius * np.tanh(centre + reach)
