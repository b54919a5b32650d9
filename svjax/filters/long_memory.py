"""Any filter of a normal h, given a long memory.

A return tells of the past only through today's h. So the daily filter conditions h and predicts
tomorrow's shock as it always does, and a linear state, the memory, follows by regression on h.
"""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import jax.numpy as jnp

from svjax.filters.base import Day, Filter, Normal
from svjax.models.base import stationary_moments
from svjax.models.laws import Law
from svjax.models.parameters import Parameter
from svjax.runtime.shapes import Days, Lanes, Params, Tree


class Inferred(NamedTuple):
    """Today's h and tomorrow's shock, given today's return."""

    mean: Lanes
    variance: Lanes
    covariance: Lanes
    shock_mean: Lanes
    shock_variance: Lanes


class Remembered(NamedTuple):
    """The prediction of h, and of all that bears on later days."""

    mean: Lanes
    variance: Lanes
    memory: Tree


class Memory(Protocol):
    """A linear state that holds the ARFIMA process."""

    @property
    def name(self) -> str: ...

    def coefficients(self, params: Params, days: int) -> Tree: ...

    def first(self, coefficients: Tree, shock_variance: Lanes) -> Remembered: ...

    def advance(self, coefficients: Tree, state: Remembered, today: Inferred) -> Remembered: ...


class Coefficients(NamedTuple):
    daily: Tree
    memory: Tree
    shock_variance: Lanes


@dataclass(frozen=True)
class LongMemoryFilter(Filter):
    daily: Filter
    memory: Memory

    @property
    def name(self) -> str:  # type: ignore[override]
        return f"{self.daily.name} {self.memory.name}"

    @property
    def likelihood_of(self) -> str:  # type: ignore[override]
        return self.daily.likelihood_of

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return self.daily.parameters

    @property
    def assumed_law(self) -> Law | None:
        return self.daily.assumed_law

    def summaries(self, returns: Days) -> Params:
        return {"days": len(returns)}  # type: ignore[dict-item]

    def observe(self, today: Lanes, yesterday: Lanes) -> Tree:
        return self.daily.observe(today, yesterday)

    def coefficients(self, params: Params) -> Coefficients:
        _, shock_variance = stationary_moments(self.model, self.model.coefficients(params))
        memory = self.memory.coefficients(params, int(params["days"]))
        return Coefficients(self.daily.coefficients(params), memory, shock_variance)

    def initial(self, coefficients: Coefficients) -> Remembered:
        return self.memory.first(coefficients.memory, coefficients.shock_variance)

    def belief(self, state: Remembered) -> Normal:
        return Normal(state.mean, state.variance)

    def step(self, coefficients: Coefficients, state: Remembered, observation: Tree) -> Day:
        return self._remember(coefficients, state, self.daily.step(coefficients.daily, self.belief(state), observation))

    def skip(self, coefficients: Coefficients, state: Remembered) -> Day:
        return self._remember(coefficients, state, self.daily.skip(coefficients.daily, self.belief(state)))

    def step_or_skip(self, coefficients: Coefficients, state: Remembered, observation: Tree) -> Day:
        day = self.daily.step_or_skip(coefficients.daily, self.belief(state), observation)
        return self._remember(coefficients, state, day)

    def given(self, coefficients: Coefficients, state: Remembered, h: Lanes, shock: Normal) -> Remembered:
        """Tomorrow, when today's h is known."""
        zero = jnp.zeros_like(state.variance)
        return self.memory.advance(coefficients.memory, state, Inferred(h, zero, zero, *shock))

    def _remember(self, coefficients: Coefficients, state: Remembered, day: Day) -> Day:
        today = Inferred(*day.filtered, *day.state)
        return Day(self.memory.advance(coefficients.memory, state, today), day.loglik, today)
