"""Reading jaxprs, in the same way under every version of JAX."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

JaxprEqn: TypeAlias = Any
Var: TypeAlias = Any
"""JAX's own classes have moved before, and svjax must import without them."""

CALLS = frozenset({"jit", "closed_call", "core_call", "custom_jvp_call", "custom_vjp_call", "remat2", "checkpoint"})
"""Primitives that only call their one inner jaxpr."""


class Trace(NamedTuple):
    """A jaxpr, with the values of its constants."""

    constants: dict[Var, Any]
    inputs: Sequence[Var]
    equations: Sequence[JaxprEqn]
    outputs: Sequence[Any]

    @classmethod
    def of(cls, closed: Any) -> "Trace":
        jaxpr = getattr(closed, "jaxpr", closed)
        constants = dict(zip(jaxpr.constvars, getattr(closed, "consts", ()), strict=True))
        return cls(constants, jaxpr.invars, leading_to(jaxpr.outvars, jaxpr.eqns), jaxpr.outvars)

    def run(
        self,
        inputs: Sequence[Any],
        constant: Callable[[np.ndarray], Any],
        apply: Callable[[JaxprEqn, list[Any]], Sequence[Any]],
    ) -> list[Any]:
        """The outputs, in whatever kind of value `constant` and `apply` make."""
        values = dict(zip(self.inputs, inputs, strict=True))

        def read(atom: Any) -> Any:
            if _is_literal(atom):
                return constant(np.asarray(atom.val, atom.aval.dtype))
            if atom not in values:
                values[atom] = constant(np.asarray(self.constants[atom], atom.aval.dtype))
            return values[atom]

        for equation in self.equations:
            values.update(zip(equation.outvars, apply(equation, list(map(read, equation.invars))), strict=True))
        return list(map(read, self.outputs))


def leading_to(outputs: Sequence[Any], equations: Sequence[JaxprEqn]) -> list[JaxprEqn]:
    needed, kept = set(variables(outputs)), []
    for equation in reversed(equations):
        if equation.effects or not needed.isdisjoint(equation.outvars):
            kept.append(equation)
            needed.update(variables(equation.invars))
    return kept[::-1]


def variables(atoms: Sequence[Any]) -> list[Var]:
    return [atom for atom in atoms if not _is_literal(atom)]


def _is_literal(atom: Any) -> bool:
    return hasattr(atom, "val")


def inner_traces(equation: JaxprEqn) -> list[Trace]:
    values = (each for value in equation.params.values() for each in (value if type(value) is tuple else (value,)))
    return [Trace.of(value) for value in values if hasattr(value, "eqns")]


def with_inner(equation: JaxprEqn) -> Iterator[JaxprEqn]:
    """The equation, and all those in the jaxprs that it calls."""
    yield equation
    for trace in inner_traces(equation):
        for each in trace.equations:
            yield from with_inner(each)


def scan_parts(equation: JaxprEqn, body: Trace, operands: Sequence[Any]) -> tuple[Sequence[Any], ...]:
    """A scan's operands as the fixed, the carried and the scanned. Only what is scanned has an axis more outside."""

    def unscanned(outer: Sequence[Any], inner: Sequence[Any]) -> int:
        return sum(a.aval.ndim == b.aval.ndim for a, b in zip(outer, inner, strict=True))

    end, carried = unscanned(equation.invars, body.inputs), unscanned(equation.outvars, body.outputs)
    return operands[: end - carried], operands[end - carried : end], operands[end:]


def bind(equation: JaxprEqn, operands: Sequence[Any]) -> Sequence[Any]:
    """The equation, evaluated by JAX."""
    primitive = equation.primitive
    results = primitive.bind(*operands, **primitive.get_bind_params(equation.params))
    return results if primitive.multiple_results else [results]
