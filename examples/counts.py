"""A model with its own observation law, in one study: counts whose log-intensity is a latent AR(1).

python examples/counts.py
svjax study model=examples/counts.py:Counts model.level=1.5 T=500
"""

import math

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln

import svjax

Values = dict[str, Array]


class Counts(svjax.StateSpaceModel):
    """y is Poisson with the mean exp(level + h), and tomorrow's h is phi h plus a normal of the SD sigma."""

    name = "counts"
    parameters = (
        svjax.Parameter("phi", default=0.9, allowed=(-1, 1), stride=0.2),
        svjax.Parameter("sigma", default=0.2, allowed=(0, math.inf), stride=0.1),
        svjax.Parameter("level", default=1.0),
    )

    def first_state(self, values: Values) -> tuple[float, Array]:
        return 0, values["sigma"] ** 2 / (1 - values["phi"] ** 2)

    def transition(self, values: Values, h: Array, y: Array) -> tuple[Array, Array]:
        return values["phi"] * h, values["sigma"] ** 2

    def log_density(self, values: Values, h: Array, y: Array) -> Array:
        log_mean = values["level"] + h
        return y * log_mean - jnp.exp(log_mean) - gammaln(y + 1)

    def sample(self, key: Array, values: Values, h: Array) -> Array:
        return jax.random.poisson(key, jnp.exp(values["level"] + h))

    def start(self, series: Array) -> Values:
        return {"level": jnp.log(jnp.nanmean(series, axis=0))}


if __name__ == "__main__":
    study = svjax.study(Counts, T=1000, replications=200)
    print(study.summary[["parameter", "bias", "sd", "rmse", "coverage"]].to_string(index=False))
