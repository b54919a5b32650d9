"""A filter run over a whole series, from parameters on their working scales."""

import functools
import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import lax

from svjax.filters.arithmetic import total
from svjax.filters.base import Day, Filter
from svjax.models.parameters import Parameter
from svjax.models.priors import Prior
from svjax.runtime.graphs import stored
from svjax.runtime.shapes import ArrayOrHost, Days, Lanes, Params, Tree, Vectors
from svjax.runtime.tiles import in_tiles


@dataclass(frozen=True)
class Likelihood:
    filter: Filter
    gaps: bool = False
    """Whether days can be missing. Series without gaps are spared the test."""
    unroll: int = 1
    priors: tuple[Prior | None, ...] = ()
    """For a posterior, each parameter's, or None where it is fixed."""

    @functools.cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        """With their working scales, which under a prior have no bounds."""
        pairs = itertools.zip_longest(self.filter.parameters, self.priors)
        return tuple(prior.rescaled(each) if prior else each for each, prior in pairs)

    def params(self, working: Sequence[Lanes] | ArrayOrHost) -> Params:
        return {each.name: each.scale.to_value(x) for each, x in zip(self.parameters, working, strict=True)}

    def log_prior(self, working: ArrayOrHost) -> Lanes:
        return total(prior.log_density(x) for prior, x in zip(self.priors, working, strict=True) if prior)

    def level(self, working: Vectors) -> Lanes:
        """What turns h into the log-variance."""
        model = self.filter.model
        return jnp.broadcast_to(model.level(model.coefficients(self.params(working))), working.shape[1:])

    def setup(self, working: Sequence[Lanes] | Vectors, constants: Params) -> tuple[Tree, Tree]:
        """The coefficients and the first state. `constants` are what the filter needs beside parameters."""
        coefficients = self.filter.coefficients({**self.params(working), **constants})
        return coefficients, self.filter.initial(coefficients)

    def step(self, coefficients: Tree, state: Tree, observation: Tree) -> Day:
        return (self.filter.step_or_skip if self.gaps else self.filter.step)(coefficients, state, observation)

    def scan(self, day: Callable[[Tree, Tree], tuple[Tree, Tree]], carry: Tree, returns: Days) -> tuple[Tree, Tree]:
        """`lax.scan` over the observations, each made on its day so that only the returns are in memory."""

        def observing(both: Tree, today: Lanes) -> tuple[Tree, Tree]:
            carry, yesterday = both
            carry, output = day(carry, jax.tree.map(stored, self.filter.observe(today, yesterday)))
            return (carry, today), output

        returns = jnp.moveaxis(returns, 1, -1)  # so that a day's columns each have their lanes last
        (carry, _), outputs = lax.scan(
            observing, (carry, jnp.full_like(returns[0], jnp.nan)), returns, unroll=self.unroll
        )
        return carry, outputs

    def history(self, working: Vectors, constants: Params, returns: Days) -> tuple[Tree, Day]:
        """Each day's prediction of h, and what the day made of it."""
        if self.filter.stand_in is None:
            return self.run(working, constants, returns)[1]
        return in_tiles(lambda x, series: self.run(x, constants, series)[1], (working, returns), 100 * len(returns))

    def run(self, working: Vectors, constants: Params, returns: Days) -> tuple[Tree, tuple[Tree, Day]]:
        """The state after the last day, and the history."""
        coefficients, first = self.setup(working, {**constants, **self.filter.summaries(returns)})
        belief = self.filter.belief

        def day(state: Tree, observation: Tree) -> tuple[Tree, Tree]:
            result = self.step(coefficients, state, observation)
            return result.state, (belief(state), result._replace(state=belief(result.state)))

        return self.scan(day, first, returns.astype(working.dtype))

    def total(self, working: Vectors, constants: Params, returns: Days) -> Lanes:
        return self.history(working, constants, returns)[1].loglik.sum(0)
