"""One pass over the days: the log-likelihood, its gradient, and the outer product of the daily scores.

Derivatives are carried forward with the filter's state, so nothing is stored for a backward pass and
the information matrix comes with the gradient.
"""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree

from svjax.filters.arithmetic import total
from svjax.filters.likelihood import Likelihood
from svjax.runtime.compiling import one_kernel
from svjax.runtime.graphs import call_sharing_work, dependencies, stored
from svjax.runtime.shapes import Days, Lanes, Matrices, Params, Tree, Vectors
from svjax.runtime.tiles import in_tiles

_LEAST_PRIOR_CURVATURE = 0.05

Tangents = list[dict[int, Array]]
"""For each array, its derivative by each parameter that it depends on, keyed by the parameter's position."""


class Evaluation(NamedTuple):
    loglik: Lanes
    gradient: Vectors
    information: Matrices


def evaluate(
    likelihood: Likelihood, working: Vectors, constants: Params, returns: Days, wanted: Lanes | None = None
) -> Evaluation:
    """Run the filter in the precision of `returns`. The results are float64, and hold in the `wanted` lanes."""
    filter = likelihood.filter
    if filter.stand_in is not None:
        information = evaluate(replace(likelihood, filter=filter.stand_in), working, constants, returns).information
        kept_bytes = filter.numbers_a_day * len(returns) * returns.dtype.itemsize
        backward = functools.partial(_backward_pass, likelihood)
        return Evaluation(*in_tiles(backward, (working, returns), kept_bytes, wanted), information)
    run = functools.partial(_evaluate, likelihood, constants)
    evaluation = one_kernel(run, working, returns) if filter.elementwise else run(working, returns)
    return _with_prior(likelihood, working, evaluation) if likelihood.priors else evaluation


def _with_prior(likelihood: Likelihood, working: Vectors, evaluation: Evaluation) -> Evaluation:
    """The priors are independent, so one product gives the diagonal of their Hessian, which is all of it."""
    slope, curvature = jax.jvp(jax.grad(lambda x: likelihood.log_prior(x).sum()), (working,), (jnp.ones_like(working),))
    information = jnp.eye(len(working))[:, :, None] * jnp.maximum(-curvature, _LEAST_PRIOR_CURVATURE)
    return Evaluation(*map(jnp.add, evaluation, (likelihood.log_prior(working), slope, information)))


def _backward_pass(likelihood: Likelihood, working: Vectors, returns: Days) -> tuple[Lanes, Vectors]:
    """The log-likelihood and its gradient in reverse mode, whose cost does not grow with the parameters."""

    # The setup has a matrix product, so it stays outside the kernel. It goes in as one array, none of it unused.
    values, through_setup = jax.vjp(lambda x: likelihood.setup(x, likelihood.filter.summaries(returns)), working)
    packed, unpack = ravel_pytree(values)

    def total_loglik(returns: Days, packed: Array) -> Lanes:
        coefficients, first = jax.tree.map(
            lambda leaf: leaf.astype(returns.dtype) if leaf.dtype == packed.dtype else leaf, unpack(packed)
        )

        def day(both: Tree, observation: Tree) -> tuple[Tree, None]:
            state, term, _ = likelihood.step(coefficients, both[0], observation)
            return (state, both[1] + term.astype(jnp.float64)), None

        return likelihood.scan(day, (first, jnp.zeros_like(returns[0], jnp.float64)), returns)[0][1]

    def both_ways(returns: Days, packed: Array) -> tuple[Lanes, Array]:
        loglik, pull_back = jax.vjp(functools.partial(total_loglik, returns), packed)
        return loglik, pull_back(jnp.ones_like(loglik))[0]

    loglik, by_packed = one_kernel(both_ways, returns, packed)
    return loglik, through_setup(unpack(by_packed))[0]


def _evaluate(likelihood: Likelihood, constants: Params, working: Vectors, returns: Days) -> Evaluation:
    constants = {**constants, **likelihood.filter.summaries(returns)}

    def setup(*working: Lanes) -> Tree:
        return jax.tree.map(lambda leaf: leaf.astype(returns.dtype), likelihood.setup(working, constants))

    directions = jnp.broadcast_to(jnp.eye(len(working))[:, :, None], (len(working), *working.shape))
    values, tangents = _push_forward(setup, tuple(working), tuple(directions))
    if likelihood.filter.scalar_state:
        sums = _sparse_pass(likelihood, dependencies(setup, *working), values, tangents, returns)
    else:
        sums = _dense_pass(likelihood, values, tangents, returns)
    return jax.tree.map(lambda each: each.astype(jnp.float64), sums)


def _push_forward(function: Callable[..., Tree], primals: tuple, tangents: tuple) -> tuple[Tree, Tree]:
    """`jax.jvp` for tangents with a leading axis of parameters."""
    return jax.vmap(lambda each: jax.jvp(function, primals, each), out_axes=(None, 0))(tangents)


def _sum_days(
    likelihood: Likelihood, advance: Callable[[Tree, Tree], tuple[Tree, Lanes, Vectors]], carry: Tree, returns: Days
) -> Evaluation:
    def day(both: Tree, observation: Tree) -> tuple[Tree, None]:
        carry, sums = both
        carry, term, score = advance(carry, observation)
        # Summed in float32, a log-likelihood would be too coarse for a line search.
        loglik = sums.loglik + stored(term).astype(jnp.float64)
        return (carry, Evaluation(loglik, sums.gradient + score, sums.information + score[:, None] * score)), None

    zeros = jnp.zeros_like(returns[0], shape=(len(likelihood.filter.parameters), returns.shape[1]))
    nothing = Evaluation(zeros[0].astype(jnp.float64), zeros, zeros[:, None] * zeros)
    (_, sums), _ = likelihood.scan(day, (carry, nothing), returns)
    return sums


def _dense_pass(likelihood: Likelihood, values: Tree, tangents: Tree, returns: Days) -> Evaluation:
    """Plain forward mode, for a state of any shape."""

    def advance(carry: Tree, observation: Tree) -> tuple[Tree, Lanes, Vectors]:
        state, state_tangents = carry
        step = functools.partial(likelihood.step, observation=observation)
        day, changes = _push_forward(step, (values[0], state), (tangents[0], state_tangents))
        return (day.state, changes.state), day.loglik, changes.loglik

    if likelihood.filter.elementwise:
        advance = functools.partial(call_sharing_work, advance)
    return _sum_days(likelihood, advance, (values[1], tangents[1]), returns)


def _sparse_pass(
    likelihood: Likelihood, needed: list[frozenset[int]], values: Tree, tangents: Tree, returns: Days
) -> Evaluation:
    """For a state of a few numbers a lane. `needed` says which parameters each coefficient depends on."""
    every = range(len(likelihood.filter.parameters))
    coefficients, state = (jax.tree.leaves(each) for each in values)
    coefficient_tangents = [
        {k: each[k] for k in sorted(ks)} for each, ks in zip(jax.tree.leaves(tangents[0]), needed, strict=False)
    ]
    state_tangents = [{k: each[k] for k in every} for each in jax.tree.leaves(tangents[1])]

    def differentiate(inputs: list[Array], tangents: Tangents, observation: Tree) -> tuple[list[Array], Tangents]:
        def step(*inputs: Array) -> list[Array]:
            coefficients, state = jax.tree.unflatten(jax.tree.structure(values), inputs)
            day = likelihood.step(coefficients, state, observation)
            return jax.tree.leaves((day.state, day.loglik))

        return _chain_through_jacobian(step, inputs, tangents, len(every))

    def advance(carry: Tree, observation: Tree) -> tuple[Tree, Lanes, Vectors]:
        state, state_tangents = carry
        (*state, term), (*state_tangents, scores) = call_sharing_work(
            differentiate, coefficients + state, coefficient_tangents + state_tangents, observation
        )
        return (state, state_tangents), term, jnp.stack([stored(scores[k]) for k in every])

    return _sum_days(likelihood, advance, (state, state_tangents), returns)


def _chain_through_jacobian(
    step: Callable[..., list[Array]], inputs: list[Array], tangents: Tangents, count: int
) -> tuple[list[Array], Tangents]:
    """Push tangents through a step that has fewer outputs than the model has parameters.

    Its Jacobian is then cheapest by rows, in reverse mode, and the chain rule leaves out every
    product with a known zero.
    """
    outputs, linear = jax.linearize(step, *inputs)
    pushed = []
    for row, needed in enumerate(dependencies(step, *inputs)):
        pull_back = jax.linear_transpose(lambda *changes, row=row: linear(*changes)[row], *inputs)
        partials = pull_back(jnp.ones_like(outputs[row]))
        terms = [[partials[i] * tangents[i][k] for i in sorted(needed) if k in tangents[i]] for k in range(count)]
        pushed.append({k: total(each or [jnp.zeros_like(outputs[row])]) for k, each in enumerate(terms)})
    return outputs, pushed
