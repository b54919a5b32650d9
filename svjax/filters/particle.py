"""A particle filter for one series, with an optional look ahead.

With no look ahead this is the bootstrap filter, whose particles give the predicted and filtered
volatility. It cannot find the likelihood of a crash, which rests on values of h that no particle
reaches. For that the particles are drawn toward a Laplace approximation of what the later returns
will say (a twisted filter: Guarniero, Johansen and Lee, 2017). The likelihood's estimate is
unbiased either way.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from svjax.models.base import Model, linearised, stationary_moments
from svjax.models.laws import Law
from svjax.runtime.shapes import Params, Tree

_LAPLACE_ITERATIONS = 60


class Twist(NamedTuple):
    """The function exp(slope h - curvature h^2 / 2) of a day's h."""

    slope: Array
    curvature: Array

    def log(self, h: Array) -> Array:
        return h * (self.slope - self.curvature * h / 2)

    def tilt(self, mean: Array, variance: Array) -> tuple[Array, Array, Array]:
        """The mean and variance of a normal times this function, and the log of that product's integral."""
        shrink = 1 / (1 + self.curvature * variance)
        log_integral = shrink * (self.log(mean) + variance * self.slope**2 / 2) + jnp.log(shrink) / 2
        return shrink * (mean + variance * self.slope), shrink * variance, log_integral


@dataclass(frozen=True)
class ParticleFilter:
    model: Model
    law: Law
    particles: int

    def loglik(self, params: Params, returns: Array, keys: Array) -> Array:
        """An estimate for each key."""
        twists = self._laplace_twists(params, returns)
        return lax.map(lambda key: self._run(params, returns, twists, key, None)[0], keys)

    def quantiles(self, params: Params, returns: Array, key: Array, levels: Array) -> tuple[Array, Array]:
        """Quantiles of the log-variance, predicted and filtered, a row a day."""
        zeros = jnp.zeros_like(returns)
        return self._run(params, returns, Twist(zeros, zeros), key, levels)[1]

    def _run(
        self, params: Params, returns: Array, twists: Twist, key: Array, levels: Array | None
    ) -> tuple[Array, Tree]:
        model, law = self.model.coefficients(params), self.law.coefficients(params)
        places = jnp.arange(self.particles)

        def day(prior: tuple[Array, Array], inputs: Tree) -> tuple[tuple[Array, Array], Tree]:
            observed, twist, next_twist, key = inputs
            draw_key, resample_key = jax.random.split(key)
            mean, variance, _ = twist.tilt(*prior)
            h = mean + jnp.sqrt(variance) * jax.random.normal(draw_key, (self.particles,))
            if levels is not None:
                h = jnp.sort(h)

            log_density, next_means, next_variance = self._day(model, law, h, observed)
            log_weights = log_density + next_twist.tilt(next_means, next_variance)[2] - twist.log(h)
            log_mass = jax.nn.logsumexp(log_weights)
            cumulative = jnp.cumsum(jnp.exp(log_weights - log_mass))
            ancestors = jnp.searchsorted(cumulative, (places + jax.random.uniform(resample_key)) / self.particles)

            quantiles = None
            if levels is not None:
                log_variance = self.model.level(model) + h
                predicted = log_variance[(levels * self.particles).astype(int)]
                quantiles = predicted, log_variance[jnp.searchsorted(cumulative, levels)]
            return (next_means[ancestors], next_variance), (log_mass - jnp.log(self.particles), quantiles)

        mean, variance = stationary_moments(self.model, model)
        next_twists = jax.tree.map(lambda each: jnp.append(each[1:], 0), twists)
        inputs = returns, twists, next_twists, jax.random.split(key, len(returns))
        _, (terms, quantiles) = lax.scan(day, (jnp.full(self.particles, mean), variance), inputs)
        return _first(twists).tilt(mean, variance)[2] + terms.sum(), quantiles

    def _day(self, model: Params, law: Params, h: Array, observed: Array) -> tuple[Array, Array, Array]:
        """The log density of today's return at each h, and the mean and variance of tomorrow's."""
        seen = ~jnp.isnan(observed)
        log_scale = (self.model.level(model) + h) / 2
        error = jnp.where(seen, observed, 0) * jnp.exp(-log_scale)
        log_density = jnp.where(seen, self.law.log_density(law, error) - log_scale, 0)
        unseen_variance = linearised(self.model, model, jnp.zeros(())).shock_variance
        variance = jnp.where(seen, self.model.next_variance(model), unseen_variance)
        return log_density, self.model.next_mean(model, h, error), variance

    def _laplace_twists(self, params: Params, returns: Array) -> Twist:
        """Expand the future's log density backward about a path of h, move the path to its peak, and repeat."""
        model, law = self.model.coefficients(params), self.law.coefficients(params)
        reach = jnp.array([-1.0, 0.0, 1.0])

        def expand(future: Twist, today: tuple[Array, Array]) -> tuple[Twist, Twist]:
            h, observed = today
            step = jnp.sqrt(self.model.next_variance(model))
            log_density, means, variance = self._day(model, law, h + step * reach, observed)
            below, middle, above = log_density + future.tilt(means, variance)[2]
            curvature = jnp.maximum((2 * middle - below - above) / step**2, 0)
            twist = Twist((above - below) / (2 * step) + curvature * h, curvature)
            return twist, twist

        def follow(prior: tuple[Array, Array], today: Tree) -> tuple[tuple[Array, Array], Array]:
            twist, old, observed = today
            h = old + jnp.clip(twist.tilt(*prior)[0] - old, -1, 1) / 2  # damped, as a crash is far from a parabola
            return self._day(model, law, h, observed)[1:], h

        def twists_about(path: Array) -> Twist:
            return lax.scan(expand, Twist(jnp.zeros(()), jnp.zeros(())), (path, returns), reverse=True)[1]

        def improve(_: Array, path: Array) -> Array:
            return lax.scan(follow, stationary_moments(self.model, model), (twists_about(path), path, returns))[1]

        # From above, where no return is extreme.
        start = jnp.maximum(jnp.log(jnp.nan_to_num(returns) ** 2) - self.model.level(model) - 2, 0)
        return twists_about(lax.fori_loop(0, _LAPLACE_ITERATIONS, improve, start))


def _first(twists: Twist) -> Twist:
    return Twist(twists.slope[0], twists.curvature[0])
