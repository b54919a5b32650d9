"""Confidence intervals from standard errors, inside each parameter's range."""

import math
from collections.abc import Mapping
from statistics import NormalDist

import numpy as np

from svjax.models.parameters import SQUARE, Parameter
from svjax.models.sv import ALPHA, PHI

Interval = tuple[np.ndarray, np.ndarray]


def confidence_interval(
    parameter: Parameter, values: Mapping[str, np.ndarray], se: Mapping[str, np.ndarray], days: int, level: float
) -> Interval:
    """`values` and `se` hold every parameter of the same fits."""
    value, error, tail = values[parameter.name], se[parameter.name], (1 + level) / 2
    z = NormalDist().inv_cdf(tail)
    if parameter == PHI:
        return _for_persistence(np.clip(value, *PHI.searched), z * error)
    if parameter.scale is SQUARE:
        return np.sqrt(np.maximum(value * (value - 2 * z * error), 0)), np.sqrt(value * (value + 2 * z * error))
    roots = [name for name in ("phi", "phi_0", "phi_1") if name in values]
    if parameter.name.startswith("alpha") and parameter.allowed == ALPHA.allowed and roots and "d" not in values:
        from scipy.special import stdtrit

        # The standard error of the level goes as 1 / (1 - phi), which is itself uncertain. An AR(1)
        # has var(phi) = 2 (1 - phi) / T, which gives Satterthwaite's degrees of freedom below.
        phi = sum(values[name] for name in roots) / len(roots)
        known = np.isnan([se[name] for name in roots]).all(0) & (phi < 0.9999)
        return _wald(parameter, value, np.where(known, z, stdtrit(np.maximum(days * (1 - phi) / 4, 1), tail)) * error)
    with np.errstate(all="ignore"):  # a user's estimator may leave the range
        return _wald(parameter, value, z * error)


def _for_persistence(value: np.ndarray, reach: np.ndarray) -> Interval:
    """Estimates of phi fall short of a root near one, so that side is not drawn in as the other is drawn out.

    The far side is on the arcsine scale, on which an AR(1) coefficient has a constant variance.
    """
    size, sign = np.abs(value), np.where(value < 0, -1, 1)
    far = np.sin(np.maximum(np.asin(size) - reach / np.sqrt(1 - size**2), -math.asin(PHI.searched[1])))
    near = np.minimum(size + reach, PHI.searched[1])
    return np.minimum(sign * far, sign * near), np.maximum(sign * far, sign * near)


def _wald(parameter: Parameter, value: np.ndarray, reach: np.ndarray) -> Interval:
    """Symmetric on a scale without bounds: the value itself, its log, or its atanh."""
    low, high = parameter.allowed
    if math.isinf(low) or parameter.allowed == ALPHA.allowed:
        return value - reach, value + reach
    if math.isinf(high):
        factor = np.exp(np.minimum(reach / (value - low), 100))
        return low + (value - low) / factor, low + (value - low) * factor
    middle, radius = (low + high) / 2, (high - low) / 2
    unit = (value - middle) / radius
    centre, stretched = np.atanh(unit), reach / radius / (1 - unit**2)
    return middle + radius * np.tanh(centre - stretched), middle + radius * np.tanh(centre + stretched)
