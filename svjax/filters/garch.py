"""The likelihood of a model whose h is known from the past: the state is a normal of variance zero."""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp

from svjax.filters.base import Day, Filtered, LawFilter, Normal
from svjax.models.garch import Garch
from svjax.runtime.shapes import Days, Lanes, Params

_BACKCAST_DAYS, _BACKCAST_DECAY = 75, 0.94


class Coefficients(NamedTuple):
    model: Params
    law: Params
    first: Lanes


@dataclass(frozen=True)
class GarchFilter(LawFilter):
    model: Garch
    name = "GARCH"

    def summaries(self, returns: Days) -> Params:
        """A weighted mean of the first squares, as in the arch package."""
        squares = returns[:_BACKCAST_DAYS].astype(jnp.float64) ** 2
        weights = jnp.where(jnp.isnan(squares), 0, _BACKCAST_DECAY ** jnp.arange(len(squares))[:, None])
        return {"backcast": (weights * jnp.nan_to_num(squares)).sum(0) / weights.sum(0)}

    def coefficients(self, params: Params) -> Coefficients:
        model = self.model.coefficients(params)
        return Coefficients(model, self.law.coefficients(params), self.model.first(model, params["backcast"]))

    def initial(self, coefficients: Coefficients) -> Normal:
        return Normal(coefficients.first, jnp.zeros_like(coefficients.first))

    def step(self, coefficients: Coefficients, state: Normal, observation: Lanes) -> Day:
        error = observation * jnp.exp(-state.mean / 2)
        loglik = self.law.log_density(coefficients.law, error) - state.mean / 2
        return _known_day(state, self.model.next_mean(coefficients.model, state.mean, error), loglik)

    def skip(self, coefficients: Coefficients, state: Normal) -> Day:
        """An unseen day counts as half a fall and half a rise, each of one SD."""
        one = jnp.ones_like(state.mean)
        down, up = (self.model.next_mean(coefficients.model, state.mean, error) for error in (-one, one))
        return _known_day(state, (down + up) / 2, jnp.zeros_like(one))


def _known_day(state: Normal, tomorrow: Lanes, loglik: Lanes) -> Day:
    return Day(Normal(tomorrow, state.variance), loglik, Filtered(*state, state.variance))
