"""Student's t with `nu` degrees of freedom, scaled to unit variance."""

import math

import jax.numpy as jnp
from jax import Array

from svjax.models.laws.base import Law
from svjax.models.parameters import Parameter
from svjax.runtime.draws import standard_normals
from svjax.runtime.shapes import Params


class StudentT(Law):
    name = "t"
    parameters = (Parameter("nu", 8, allowed=(2, math.inf)),)

    def sample(self, key: Array, params: Params, days: int) -> Array:
        # Stretch the radius of a normal pair to that of a bivariate t and keep one coordinate: the
        # polar method, which needs no gamma variate and so no rejection loop.
        nu = params["nu"]
        first, second = standard_normals(key, (2, days))
        radius_squared = first**2 + second**2
        return first * jnp.sqrt((nu - 2) * jnp.expm1(radius_squared / nu) / radius_squared)
