"""One pass over the days: the log-likelihood, its gradient, and the outer product of the daily scores.

Derivatives are carried forward with the filter's state, so nothing is stored for a backward pass and
the information matrix comes with the gradient.
"""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from svjax.filters.arithmetic import total
from svjax.filters.base import Filter
from svjax.runtime.graphs import call_sharing_work, dependencies, stored
from svjax.runtime.shapes import Days, Lanes, Matrices, Tree, Vectors

Tangents = list[dict[int, Array]]
"""For each array, its derivative by each parameter that it depends on, keyed by the parameter's position."""


class Evaluation(NamedTuple):
    loglik: Lanes
    gradient: Vectors
    information: Matrices


@dataclass(frozen=True)
class Likelihood:
    """A filter as the engine runs it."""

    filter: Filter
    gaps: bool = False
    """Whether days can be missing. Series without gaps are spared the test."""

    def setup(self, working: Sequence[Lanes]) -> tuple[Tree, Tree]:
        """The coefficients and the first state, from the parameters on their working scales."""
        pairs = zip(self.filter.parameters, working, strict=True)
        coefficients = self.filter.coefficients({each.name: each.scale.to_value(x) for each, x in pairs})
        return coefficients, self.filter.initial(coefficients)

    def step(self, coefficients: Tree, state: Tree, observation: Tree) -> tuple[Tree, Lanes]:
        if not self.gaps:
            return self.filter.step(coefficients, state, observation)
        seen = jnp.isfinite(jax.tree.leaves(observation)[0])
        # A NaN in the branch not taken would still reach the derivatives.
        harmless = jax.tree.map(lambda value: jnp.where(seen, value, 0), observation)
        stepped, term = self.filter.step(coefficients, state, harmless)
        skipped = self.filter.skip(coefficients, state)
        return jax.tree.map(lambda a, b: jnp.where(seen, a, b), stepped, skipped), jnp.where(seen, term, 0)


def scan_days(
    filter: Filter, day: Callable[[Tree, Tree], tuple[Tree, Tree]], carry: Tree, returns: Days
) -> tuple[Tree, Tree]:
    """`lax.scan` over the filter's observations, each made on its day so that only the returns are in memory."""

    def observing(both: Tree, today: Lanes) -> tuple[Tree, Tree]:
        carry, yesterday = both
        carry, output = day(carry, jax.tree.map(stored, filter.observe(today, yesterday)))
        return (carry, today), output

    (carry, _), outputs = lax.scan(observing, (carry, jnp.full_like(returns[0], jnp.nan)), returns)
    return carry, outputs


def loglik_only(likelihood: Likelihood, working: Vectors, returns: Days) -> Lanes:
    coefficients, state = likelihood.setup(list(working))
    _, terms = scan_days(likelihood.filter, functools.partial(likelihood.step, coefficients), state, returns)
    return terms.sum(0)


def evaluate(likelihood: Likelihood, working: Vectors, returns: Days) -> Evaluation:
    """Run the filter in the precision of `returns`. The results are float64."""
    count, dtype = len(working), returns.dtype
    structure: Tree = jax.tree.structure(jax.eval_shape(likelihood.setup, list(working)))
    split = structure.children()[0].num_leaves

    def setup(*working: Lanes) -> list[Array]:
        return [leaf.astype(dtype) for leaf in jax.tree.leaves(likelihood.setup(working))]

    values, tangents = _sparse_tangents(setup, working)
    coefficients, coefficient_tangents = values[:split], tangents[:split]
    state = values[split:]
    state_tangents = [
        {k: known.get(k, jnp.zeros_like(leaf)) for k in range(count)}
        for leaf, known in zip(state, tangents[split:], strict=True)
    ]

    def differentiate(inputs: list[Array], tangents: Tangents, observation: Tree) -> tuple[list[Array], Tangents]:
        def step(*inputs: Array) -> list[Array]:
            coefficients, state = structure.unflatten(inputs)
            return jax.tree.leaves(likelihood.step(coefficients, state, observation))

        return _chain_through_jacobian(step, inputs, tangents, count)

    def day(carry: Tree, observation: Tree) -> tuple[Tree, None]:
        state, state_tangents, sums = carry
        (*state, term), (*state_tangents, scores) = call_sharing_work(
            differentiate, coefficients + state, coefficient_tangents + state_tangents, observation
        )
        score = jnp.stack([stored(scores[k]) for k in range(count)])
        # Summed in float32, a log-likelihood would be too coarse for a line search.
        sums = Evaluation(
            sums.loglik + stored(term).astype(jnp.float64),
            sums.gradient + score,
            sums.information + score[:, None] * score,
        )
        return (state, state_tangents, sums), None

    zeros = jnp.zeros_like(working, dtype)
    sums = Evaluation(jnp.zeros_like(working[0]), zeros, zeros[:, None] * zeros)
    (_, _, sums), _ = scan_days(likelihood.filter, day, (state, state_tangents, sums), returns)
    return jax.tree.map(lambda each: each.astype(jnp.float64), sums)


def _sparse_tangents(function: Callable[..., list[Array]], working: Vectors) -> tuple[list[Array], Tangents]:
    directions = jnp.broadcast_to(jnp.eye(len(working))[:, :, None], (len(working), *working.shape))
    values, tangents = jax.vmap(
        lambda direction: jax.jvp(function, list(working), list(direction)), out_axes=(None, 0)
    )(directions)
    needed = dependencies(function, *working)
    return values, [{k: each[k] for k in sorted(ks)} for each, ks in zip(tangents, needed, strict=True)]


def _chain_through_jacobian(
    step: Callable[..., list[Array]], inputs: list[Array], tangents: Tangents, count: int
) -> tuple[list[Array], Tangents]:
    """Push tangents through a step whose state is a few numbers a lane.

    Such a step has fewer outputs than the model has parameters, so its Jacobian is cheapest by rows,
    in reverse mode. The chain rule then leaves out every product with a known zero.
    """
    outputs, linear = jax.linearize(step, *inputs)
    pushed = []
    for row, needed in enumerate(dependencies(step, *inputs)):
        pull_back = jax.linear_transpose(lambda *changes, row=row: linear(*changes)[row], *inputs)
        partials = pull_back(jnp.ones_like(outputs[row]))
        terms = [[partials[i] * tangents[i][k] for i in sorted(needed) if k in tangents[i]] for k in range(count)]
        pushed.append({k: total(each or [jnp.zeros_like(outputs[row])]) for k, each in enumerate(terms)})
    return outputs, pushed
