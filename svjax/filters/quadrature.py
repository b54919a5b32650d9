"""The quadrature filter: h given the past is kept as a normal, and updated by the true density of the return.

Each day Gauss-Hermite nodes are put on the posterior of h, weighted exactly, and pushed through the
model's dynamics; tomorrow's normal matches their mean and variance.
"""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from svjax.filters.arithmetic import average, normalise
from svjax.filters.base import Coefficients, Day, Filtered, LawFilter, Normal, unobserved_day
from svjax.models.base import linearised, stationary_moments
from svjax.models.days import Seen, read_day, seen_on
from svjax.runtime.shapes import Lanes, Params

_NEGLIGIBLE = 1e-6


@dataclass(frozen=True)
class QuadratureFilter(LawFilter):
    nodes: int = 5
    name = "quadrature"

    def coefficients(self, params: Params) -> Coefficients:
        return Coefficients(self.model.coefficients(params), self.law.coefficients(params))

    def initial(self, coefficients: Coefficients) -> Normal:
        return Normal(*stationary_moments(self.model, coefficients.model))

    def observe(self, today: Array, yesterday: Array) -> Seen:
        return seen_on(self.model, today, yesterday)

    def step(self, coefficients: Coefficients, state: Normal, observation: Seen) -> Day:
        residual, model, measured = read_day(self.model, coefficients.model, observation)
        if measured is None:
            return self._on_return(model, coefficients.law, state, residual)
        # A realized measure is normal in h, so it is taken in first, exactly.
        shrink, innovation = 1 / (1 + measured.precision * state.variance), measured.value - state.mean
        loglik = measured.log_scale + (jnp.log(shrink) - measured.precision * shrink * innovation * innovation) / 2
        day = self._on_return(
            model, coefficients.law, Normal(state.mean + (1 - shrink) * innovation, shrink * state.variance), residual
        )
        return day._replace(loglik=day.loglik + loglik)

    def _on_return(self, model: Params, law: Params, state: Normal, residual: Lanes) -> Day:
        log_scale = (self.model.level(model) + state.mean) / 2
        error_at_mean = residual * jnp.exp(-log_scale)

        # Condition: each node is an offset from the predicted h, weighted by prior times likelihood.
        centre, narrowing = self._posterior_peak(law, state.variance, error_at_mean)
        spread, half_precision = jnp.sqrt(state.variance) * narrowing, 0.5 / state.variance
        points, log_weights = _hermite_rule(self.nodes)
        offsets = [centre + spread * point for point in points]
        errors = [error_at_mean * jnp.exp(-0.5 * offset) for offset in offsets]
        exponents = [
            self.law.log_density(law, error) - offset * (0.5 + half_precision * offset) + log_weight
            for error, offset, log_weight in zip(errors, offsets, log_weights, strict=True)
        ]
        weights, log_mass = normalise(exponents)

        # Predict: at a node the error is known, so leverage is exact.
        pushed = [self.model.next_mean(model, state.mean + d, error) for d, error in zip(offsets, errors, strict=True)]
        mean, shift = average(weights, pushed), average(weights, offsets)
        variance = average(weights, ((each - mean) ** 2 for each in pushed)) + self.model.next_variance(model)
        filtered = Filtered(
            state.mean + shift,
            average(weights, ((offset - shift) ** 2 for offset in offsets)),
            average(weights, (offset * (each - mean) for offset, each in zip(offsets, pushed, strict=True))),
        )
        return Day(Normal(mean, variance), log_mass + jnp.log(narrowing) - log_scale, filtered)

    def skip(self, coefficients: Coefficients, state: Normal) -> Day:
        dynamics = linearised(self.model, coefficients.model, state.mean)
        return unobserved_day(state, dynamics.mean, dynamics.slope, dynamics.shock_variance)

    def _posterior_peak(self, law: Params, variance: Lanes, error_at_mean: Lanes) -> tuple[Lanes, Lanes]:
        """Roughly where the posterior of h peaks, as an offset, and its SD as a share of the prior's.

        The peak lies at rise - variance / 2, where rise = variance / 2 * pull(error at the peak).
        Nodes left on the prior would miss it after a crash.
        """
        half = variance / 2

        def pulled(rise: Lanes) -> Lanes:
            return half * self.law.pull(law, error_at_mean * jnp.exp((half - rise) / 2))

        # Under normal errors the rise is Lambert's W of pulled(0), which log1p overstates by at most 40%.
        rise = jnp.log1p(half * self.law.pull(law, error_at_mean))
        reached, slope = jax.jvp(pulled, (rise,), (jnp.ones_like(rise),))
        decay = -slope / (reached + _NEGLIGIBLE)
        # One Newton step on log(rise) - log(pulled(rise)), with a Padé approximant for the logarithm.
        log_ratio = 2 * (reached - rise) / (reached + rise + _NEGLIGIBLE)
        rise = rise * (1 + log_ratio / (1 + decay * rise))
        return rise - half, lax.rsqrt(1 + decay * rise)


def _hermite_rule(nodes: int) -> tuple[list[float], list[float]]:
    """Points, and the logs of weights that integrate f(z) / sqrt(2 pi) for an f near a normal density."""
    points, weights = np.polynomial.hermite_e.hermegauss(nodes)
    return points.tolist(), (np.log(weights / weights.sum()) + points**2 / 2).tolist()
