"""What the engine needs of a filter."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import jax.numpy as jnp

from svjax.models.base import Model
from svjax.models.laws import Law
from svjax.models.parameters import Parameter
from svjax.runtime.shapes import Days, Lanes, Params, Tree


class Day(NamedTuple):
    state: Tree
    """The prediction for tomorrow."""
    loglik: Lanes
    filtered: Tree
    """What is now known of today's h. Only the volatility path needs it, and a fit never computes it."""


@dataclass(frozen=True)
class Filter(ABC):
    """A likelihood, a day at a time. Equal filters share a compiled program. No operation mixes lanes."""

    model: Model
    likelihood_of: ClassVar[str] = "returns"
    """Or `log squares`. Likelihoods of different things cannot be compared."""
    few_states: ClassVar[bool] = True
    """Whether the state and the coefficients are a few arrays of one number a lane."""

    @property
    @abstractmethod
    def parameters(self) -> tuple[Parameter, ...]: ...

    def start(self, returns: Days) -> dict[str, Lanes]:
        """Starting values, each lane's from its own returns. Parameters left out start at their default."""
        return self.model.start(returns)

    def summaries(self, returns: Days) -> Params:
        """What `coefficients` needs of the series itself, a value a lane."""
        return {}

    def observe(self, today: Lanes, yesterday: Lanes) -> Tree:
        """What `step` is given, from two days' returns. Its first array is not finite on a day to skip.

        A missing return is NaN, and so is the one before the first.
        """
        return today

    @abstractmethod
    def coefficients(self, params: Params) -> Tree:
        """What `step` needs of the parameters, worked out once rather than each day."""

    @abstractmethod
    def initial(self, coefficients: Tree) -> Tree:
        """The prediction for the first day."""

    @abstractmethod
    def step(self, coefficients: Tree, state: Tree, observation: Tree) -> Day:
        """Condition on today, then predict tomorrow."""

    @abstractmethod
    def skip(self, coefficients: Tree, state: Tree) -> Day:
        """Predict tomorrow with nothing seen today."""


@dataclass(frozen=True)
class LawFilter(Filter):
    """A filter that assumes a law for the errors."""

    law: Law

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return self.model.parameters + self.law.parameters


class Normal(NamedTuple):
    mean: Lanes
    variance: Lanes


class Filtered(NamedTuple):
    """Today's h given today's return, in a filter whose state is a `Normal`."""

    mean: Lanes
    variance: Lanes
    covariance: Lanes
    """With tomorrow's h."""


def unobserved_day(state: Normal, next_mean: Lanes, slope: Lanes, shock_variance: Lanes) -> Day:
    tomorrow = Normal(next_mean, slope * slope * state.variance + shock_variance)
    return Day(tomorrow, jnp.zeros_like(state.mean), Filtered(*state, slope * state.variance))
