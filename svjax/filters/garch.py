"""The prediction-error decomposition of a model whose h the past gives exactly: Bollerslev (1986).

    loglik = sum over t of log p(y_t | h_t),    h_{t+1} = next(h_t, y_t)

The state is held as a normal of variance zero, so that smoothers and forecasts need nothing of their own.
"""

from dataclasses import dataclass

import jax.numpy as jnp

from svjax.filters.base import Coefficients, Day, Filtered, LawFilter
from svjax.models.state_space import Normal, Seen
from svjax.runtime.shapes import Lanes


@dataclass(frozen=True)
class GarchFilter(LawFilter):
    name = "GARCH"

    def step(self, coefficients: Coefficients, state: Normal, observation: Seen) -> Day:
        (given,) = self.model.conditional(coefficients.model, self.errors(coefficients), observation, state.mean)
        return _known_day(state, given.tomorrow.mean, given.log_density)

    def skip(self, coefficients: Coefficients, state: Normal) -> Day:
        return _known_day(state, self.model.unseen(coefficients.model, state.mean).mean, jnp.zeros_like(state.mean))


def _known_day(state: Normal, tomorrow: Lanes, loglik: Lanes) -> Day:
    return Day(Normal(tomorrow, state.variance), loglik, Filtered(*state, state.variance))
