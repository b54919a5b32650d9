"""A filter run over a whole series, from parameters on their working scales."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import lax

from svjax.filters.base import Day, Filter
from svjax.runtime.graphs import stored
from svjax.runtime.shapes import Days, Lanes, Params, Tree, Vectors


@dataclass(frozen=True)
class Likelihood:
    filter: Filter
    gaps: bool = False
    """Whether days can be missing. Series without gaps are spared the test."""
    unroll: int = 1

    def params(self, working: Sequence[Lanes] | Vectors) -> Params:
        return {each.name: each.scale.to_value(x) for each, x in zip(self.filter.parameters, working, strict=True)}

    def level(self, working: Vectors) -> Lanes:
        """What turns h into the log-variance."""
        model = self.filter.model
        return jnp.broadcast_to(model.level(model.coefficients(self.params(working))), working.shape[1:])

    def setup(self, working: Sequence[Lanes] | Vectors, constants: Params) -> tuple[Tree, Tree]:
        """The coefficients and the first state. `constants` are what the filter needs beside parameters."""
        coefficients = self.filter.coefficients({**self.params(working), **constants})
        return coefficients, self.filter.initial(coefficients)

    def step(self, coefficients: Tree, state: Tree, observation: Tree) -> Day:
        if not self.gaps:
            return self.filter.step(coefficients, state, observation)
        seen = jnp.isfinite(jax.tree.leaves(observation)[0])
        # A NaN in the branch not taken would still reach the derivatives.
        harmless = jax.tree.map(lambda value: jnp.where(seen, value, 0), observation)
        stepped, skipped = self.filter.step(coefficients, state, harmless), self.filter.skip(coefficients, state)
        return jax.tree.map(lambda a, b: jnp.where(seen, a, b), stepped, skipped)

    def scan(self, day: Callable[[Tree, Tree], tuple[Tree, Tree]], carry: Tree, returns: Days) -> tuple[Tree, Tree]:
        """`lax.scan` over the observations, each made on its day so that only the returns are in memory."""

        def observing(both: Tree, today: Lanes) -> tuple[Tree, Tree]:
            carry, yesterday = both
            carry, output = day(carry, jax.tree.map(stored, self.filter.observe(today, yesterday)))
            return (carry, today), output

        (carry, _), outputs = lax.scan(
            observing, (carry, jnp.full_like(returns[0], jnp.nan)), returns, unroll=self.unroll
        )
        return carry, outputs

    def history(self, working: Vectors, constants: Params, returns: Days) -> tuple[Tree, Day]:
        """Each day's prediction, and what the day made of it."""
        coefficients, first = self.setup(working, {**constants, **self.filter.summaries(returns)})

        def day(state: Tree, observation: Tree) -> tuple[Tree, Tree]:
            result = self.step(coefficients, state, observation)
            return result.state, (state, result)

        return self.scan(day, first, returns.astype(working.dtype))[1]

    def total(self, working: Vectors, constants: Params, returns: Days) -> Lanes:
        return self.history(working, constants, returns)[1].loglik.sum(0)
