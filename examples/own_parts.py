"""A model, an error law and an estimator of one's own, in one study.

python examples/own_parts.py
svjax study model=examples/own_parts.py:SizeEffect errors=examples/own_parts.py:Logistic
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

import svjax

Values = dict[str, Array]


class SizeEffect(svjax.Model):
    """A large return of either sign raises tomorrow's volatility by `gamma`."""

    name = "size_effect"
    parameters = (
        svjax.Parameter("phi", default=0.9, allowed=(-1, 1), stride=0.05),
        svjax.Parameter("sigma", default=0.25, allowed=(0, math.inf), stride=0.1),
        svjax.Parameter("alpha", default=-8),
        svjax.Parameter("gamma", default=0.1, stride=0.1),
    )

    def level(self, values: Values) -> Array:
        return values["alpha"]

    def stationary(self, values: Values) -> tuple[float, Array]:
        return 0, (values["sigma"] ** 2 + 0.4 * values["gamma"] ** 2) / (1 - values["phi"] ** 2)

    def next_mean(self, values: Values, h: Array, error: Array) -> Array:
        return values["phi"] * h + values["gamma"] * (jnp.abs(error) - math.sqrt(2 / math.pi))

    def next_variance(self, values: Values) -> Array:
        return values["sigma"] ** 2

    def start(self, returns: Array) -> Values:
        return {"alpha": jnp.log(jnp.nanmean(returns**2, axis=0))}


class Logistic(svjax.Law):
    name = "logistic"
    scale = math.sqrt(3) / math.pi  # for a variance of 1

    def sample(self, key: Array, values: Values, days: int) -> Array:
        return self.scale * jax.random.logistic(key, (days,))

    def log_density(self, values: Values, x: Array) -> Array:
        size = jnp.abs(x) / self.scale
        return -size - 2 * jnp.log1p(jnp.exp(-size)) - math.log(self.scale)


class Autocovariances(svjax.Estimator):
    """phi from the decay of the autocovariances of the absolute returns."""

    name = "autocovariances"
    estimates = ("phi",)

    def __init__(self, lags: int = 10) -> None:
        self.lags = lags

    def estimate(self, returns: np.ndarray) -> dict[str, float]:
        sizes = np.abs(returns) - np.abs(returns).mean()
        covariances = np.array([sizes[lag:] @ sizes[:-lag] for lag in range(1, self.lags + 2)])
        return {"phi": covariances[1:].sum() / covariances[:-1].sum()}


if __name__ == "__main__":
    study = svjax.study(SizeEffect(), errors=Logistic(), estimator=["quadrature", Autocovariances()], replications=200)
    print(study.summary[["estimator", "parameter", "bias", "rmse", "coverage"]].to_string(index=False))
