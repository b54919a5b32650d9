"""Draw the factors of the errors' variances, for a law that is a scale mixture of normals.

For t, slash and variance gamma alike, a factor given its error is a generalised inverse Gaussian, cut
below for slash. Its log has a concave log density, so one envelope serves: flat, with exponential tails.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax

from svjax.models.laws import Law
from svjax.runtime.draws import uniforms
from svjax.runtime.shapes import Params

_REACH = 1.1
_MOST_TRIES = 200
"""Only a lane that is not finite gets this far."""


def draw_log_factors(law: Law, params: Params, key: Array, errors: Array) -> Array:
    """Zero for a law with no such factor."""
    if (factor := law.factor_given(params, errors)) is None:
        return jnp.zeros_like(errors)
    power, above, below, lowest = jnp.broadcast_arrays(*(jnp.asarray(each, errors.dtype) for each in factor), errors)[
        :4
    ]
    root = jnp.sqrt(power * power + 4 * above * below)
    peak = jnp.maximum(jnp.log(jnp.where(power > 0, (power + root) / (2 * above), 2 * below / (root - power))), lowest)
    above, below, lowest = above * jnp.exp(peak), below * jnp.exp(-peak), lowest - peak

    def fall(s: Array) -> Array:
        return power * s - above * jnp.expm1(s) - below * jnp.expm1(-s)

    def slope(s: Array) -> Array:
        return power - above * jnp.exp(s) + below * jnp.exp(-s)

    reach = jnp.minimum(_REACH * lax.rsqrt(above + below + (power - above + below) ** 2), 3)
    left, right = jnp.maximum(-reach, lowest), reach
    left_mass = jnp.where(left > lowest, jnp.exp(fall(left)) / slope(left), 0)
    right_mass = -jnp.exp(fall(right)) / slope(right)

    def attempt(state: tuple[Array, Array]) -> tuple[Array, Array]:
        tries, drawn = state
        place, threshold = uniforms(jax.random.fold_in(key, tries), (2, *errors.shape))
        position = left - left_mass + place * (left_mass + right - left + right_mass)
        edge = jnp.clip(position, left, right)
        # Beyond an edge, the share of that tail's mass gives an exponential depth.
        depth = jnp.where(
            position == edge, 0, jnp.log(jnp.abs(position - edge) / jnp.where(position < left, left_mass, right_mass))
        )
        s, bound = jnp.where(
            position == edge, jnp.stack([edge, 0 * edge]), jnp.stack([edge + depth / slope(edge), fall(edge) + depth])
        )
        return tries + 1, jnp.where(jnp.isnan(drawn) & (s >= lowest) & (jnp.log(threshold) < fall(s) - bound), s, drawn)

    def wanting(state: tuple[Array, Array]) -> Array:
        return (state[0] < _MOST_TRIES) & jnp.isnan(state[1]).any()

    return peak + lax.while_loop(wanting, attempt, (jnp.uint32(0), jnp.full_like(errors, jnp.nan)))[1]
