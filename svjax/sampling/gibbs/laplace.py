"""Draw blocks of h from the normal at their conditional mode: Omori and Watanabe (2008). Any model and law will do."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from svjax.runtime.draws import standard_normals
from svjax.runtime.shapes import Days
from svjax.sampling.gibbs.blocks import Blocks, GaussianPath, InBlocks

_ITERATIONS = 5


def draw_path(key: Array, blocks: Blocks) -> Days:
    """The mode is sought from the line between the knots, so that the proposal does not depend on the old block."""
    observation, keys = blocks.observation, jax.random.split(key)

    def day(h: InBlocks) -> tuple[InBlocks, InBlocks]:
        log_density, tomorrow = observation.given(h)
        return log_density, tomorrow.mean

    def expanded(h: InBlocks) -> tuple[GaussianPath, InBlocks]:
        """With tomorrow's mean made linear, which keeps the curvature negative. And the true log density at `h`."""
        one = jnp.ones_like(h)
        (log_density, mean), (gradient, slope) = jax.jvp(day, (h,), (one,))
        precision = jnp.maximum(-jax.jvp(lambda h: observation.errors.pull(blocks.errors(h)) / 2, (h,), (one,))[1], 0)
        quadratic = blocks.quadratic(h, precision, gradient + precision * h, mean - slope * h, slope)
        moving = blocks.quadratic(h, 0 * one, 0 * one, mean - slope * h, slope)
        return quadratic, jnp.where(blocks.seen, log_density, 0) + moving.log_density(h, blocks.following(h))

    def improved(_: Array, h: InBlocks) -> InBlocks:
        return h + jnp.clip(blocks.draw(expanded(h)[0], None) - h, -1.5, 1.5)

    shares = (jnp.arange(len(blocks.h)) / len(blocks.h)).astype(blocks.h.dtype)[:, None, None]
    proposal = expanded(
        lax.fori_loop(0, _ITERATIONS - 1, improved, blocks.h[0] + shares * (blocks.ends - blocks.h[0]))
    )[0]
    proposed = blocks.draw(proposal, standard_normals(keys[0], blocks.h.shape))
    after, before = (expanded(h)[1] - proposal.log_density(h, blocks.following(h)) for h in (proposed, blocks.h))
    return blocks.accepted(keys[1], proposed, after - before)
