"""The standard normal law."""

import math

from jax import Array

from svjax.models.laws.base import Law
from svjax.runtime.draws import standard_normals
from svjax.runtime.shapes import Params

LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)


class StandardNormal(Law):
    name = "normal"
    normal_given_factor = True

    def sample(self, key: Array, params: Params, days: int) -> Array:
        return standard_normals(key, (days,))

    def log_density(self, coefficients: Params, x: Array) -> Array:
        return -0.5 * x * x - LOG_ROOT_TWO_PI

    def pull(self, coefficients: Params, x: Array) -> Array:
        return x * x
