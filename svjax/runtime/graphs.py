"""Two readings of a traced function: what depends on what, and what is worth computing only once."""

from collections import Counter
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.extend.core import Jaxpr, JaxprEqn, Var

from svjax.runtime.devices import on_cpu

Result = TypeVar("Result")

WORTH_STORING = 6
"""Repeated operations beyond which a store and a load are cheaper. From 4 to 8 timed alike."""

_DEAR = frozenset({"div", "exp", "expm1", "log", "log1p", "rsqrt", "sqrt", "tanh"})
_VIEWS = frozenset({"broadcast_in_dim", "reshape", "slice", "squeeze"})


def dependencies(function: Callable[..., Any], *arguments: Array) -> list[frozenset[int]]:
    """For each array that `function` returns, the positions of the arguments it can depend on."""
    jaxpr = jax.make_jaxpr(function)(*arguments).jaxpr
    sources = {variable: frozenset({position}) for position, variable in enumerate(jaxpr.invars)}

    def sources_of(atom: Any) -> frozenset[int]:
        return sources.get(atom, frozenset()) if isinstance(atom, Var) else frozenset()

    for equation in jaxpr.eqns:
        merged = frozenset[int]().union(*map(sources_of, equation.invars))
        sources.update(dict.fromkeys(equation.outvars, merged))
    return [sources_of(atom) for atom in jaxpr.outvars]


def stored(value: Array) -> Array:
    """`value`, which XLA's CPU backend must now compute once and keep.

    That backend makes a loop for each output and copies into it every cheap operation that the
    output needs, so a day of derivatives is computed about five times over. It never copies a
    division. Dividing by a one that it cannot see until the loops are laid out stops the copying,
    changes no bit, and is optimised away afterwards.
    """
    return _divided_by_one(value) if on_cpu() else value


def _hidden_division(value: Array) -> Array:
    return lax.div(*lax.optimization_barrier((value, jnp.ones_like(value))))


@jax.custom_vjp
def _divided_by_one(value: Array) -> Array:
    return _hidden_division(value)


_divided_by_one.defvjp(lambda value: (_hidden_division(value), None), lambda _, change: (_hidden_division(change),))


def call_sharing_work(function: Callable[..., Result], *arguments: Any) -> Result:
    """Call `function`, with each intermediate that many others need passed through `stored`."""
    if not on_cpu():
        return function(*arguments)
    closed, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
    jaxpr = closed.jaxpr
    equations, uses = live_equations(jaxpr)
    values = dict(zip(jaxpr.invars, jax.tree.leaves(arguments), strict=True))
    values.update(zip(jaxpr.constvars, closed.consts, strict=True))
    unstored_cost: Counter[Var] = Counter()

    def read(atom: Any) -> Any:
        return values[atom] if isinstance(atom, Var) else atom.val

    for equation in equations:
        primitive = equation.primitive
        results = primitive.bind(*map(read, equation.invars), **primitive.get_bind_params(equation.params))
        cost = (primitive.name not in _VIEWS) + sum(unstored_cost[variable] for variable in _inputs(equation))
        for variable, value in zip(equation.outvars, results if primitive.multiple_results else [results], strict=True):
            repeats = uses[variable] - 1
            if repeats > 0 and primitive.name in _DEAR:
                pass  # XLA stores these of its own accord
            elif cost * repeats >= WORTH_STORING and value.ndim and jnp.issubdtype(value.dtype, jnp.floating):
                value = stored(value)
            else:
                unstored_cost[variable] = cost + (WORTH_STORING if primitive.name in _DEAR else 0)
            values[variable] = value
    return jax.tree.unflatten(jax.tree.structure(shapes), map(read, jaxpr.outvars))


def _size(variable: Any) -> int:
    return variable.aval.size


def _inputs(equation: JaxprEqn) -> set[Var]:
    return {atom for atom in equation.invars if isinstance(atom, Var)}


def live_equations(jaxpr: Jaxpr) -> tuple[list[JaxprEqn], Counter[Var]]:
    """The equations that reach an output, and how often they read each entry of each variable."""
    uses = Counter(atom for atom in jaxpr.outvars if isinstance(atom, Var))
    live = []
    for equation in reversed(jaxpr.eqns):
        if any(uses[variable] for variable in equation.outvars):
            live.append(equation)
            size = max(map(_size, equation.outvars))
            uses.update({variable: max(size // _size(variable), 1) for variable in _inputs(equation)})
    return live[::-1], uses
