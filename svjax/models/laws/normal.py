"""The standard normal law."""

from jax import Array

from svjax.models.laws.base import Law
from svjax.runtime.draws import standard_normals
from svjax.runtime.shapes import Params


class Normal(Law):
    name = "normal"

    def sample(self, key: Array, params: Params, days: int) -> Array:
        return standard_normals(key, (days,))
