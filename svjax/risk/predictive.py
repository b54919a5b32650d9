"""What fitted models expect of each day of their series, before that day."""

from collections.abc import Sequence
from functools import cached_property

import jax.numpy as jnp
import numpy as np

from svjax.filters.likelihood import Likelihood
from svjax.inference.method import Method
from svjax.models.days import all_seen, returns_in
from svjax.models.laws.tails import Tails
from svjax.risk.measures import LocationScaleMixture, Risk, from_predictive, from_sample
from svjax.runtime.compiling import program
from svjax.runtime.shapes import Days, Vectors

POSTERIOR_DRAWS = 32
"""That stand for a posterior in a forecast. With ten years of days, more would move a VaR by about 0.3%."""


class PredictiveDistributions:
    """`draws` is by series, draw and parameter: a posterior's, or the one estimate. `returns` ends in a NaN row."""

    def __init__(self, method: Method, draws: np.ndarray, returns: np.ndarray) -> None:
        self.method, self.draws, self.returns = method, draws, returns
        self._rows, self._count = draws.reshape(-1, draws.shape[-1]), draws.shape[1]
        self.predictions = method.predictions(self._rows, np.repeat(returns, self._count, 1))
        self._means = np.zeros((len(returns), len(self._rows)))
        if not method.likelihood.filter.model.plain:
            lanes = np.repeat(returns, self._count, 1)
            self._means = np.asarray(program(_return_means, method.likelihood)(method.working(self._rows).T, lanes))

    def mixture(self, days: np.ndarray, series: np.ndarray) -> LocationScaleMixture:
        """With a column for each pair of a day and a series."""
        law, lanes = self.method.law, series * self._count + np.arange(self._count)[:, None]
        assert law is not None
        log_variances, weights = self.predictions.at(np.tile(days, self._count), lanes.ravel())
        shapes = {each.name: self._rows[:, self.method.parameters.index(each)] for each in law.parameters}
        parts = self._means[days, lanes].ravel(), np.exp(log_variances / 2), weights / self._count, lanes.ravel()
        means, scales, weights, owners = (each.reshape(-1, len(days)) for each in np.broadcast_arrays(*parts))
        return LocationScaleMixture(means, scales, weights, owners, Tails(law, shapes))

    @cached_property
    def centres(self) -> tuple[np.ndarray, np.ndarray]:
        """Each day's mean return and median volatility, by series."""
        mean, log_variance = (
            each.reshape(len(each), -1, self._count).mean(-1) for each in (self._means, self.predictions.means)
        )
        return mean, np.exp(log_variance / 2)

    @cached_property
    def standardised(self) -> np.ndarray:
        return (np.asarray(returns_in(self.returns)) - self.centres[0]) / self.centres[1]

    def next_day(self, ends: np.ndarray, levels: Sequence[float], quantiles: str) -> Risk:
        """For row `ends` of each series, which must be NaN from there on."""
        series = np.arange(len(self.draws))
        if quantiles == "predictive":
            return from_predictive(self.mixture(ends, series), levels)
        mean, scale = (each[ends, series] for each in self.centres)
        volatility, var, es = from_sample(
            self.standardised[1:], levels, scale
        )  # Abbara and Zevallos (2023), section 2.2
        return Risk(volatility, mean + var, mean + es)

    def residuals(self) -> np.ndarray:
        """Of one series: the normal score of each return, which is N(0, 1) if the model is right.

        A method that assumes no law gives the standardised returns, scaled to a variance of one.
        """
        from scipy.special import ndtri

        returns = np.asarray(returns_in(self.returns))[:-1, 0]
        if self.method.law is None:
            standardised = self.standardised[:-1, 0]
            return standardised / np.sqrt(np.nanmean(standardised**2))
        parts = np.array_split(np.arange(len(returns)), len(returns) // 10_000 + 1)  # to bound the memory
        shares = [self.mixture(days, 0 * days).cdf(returns[days], days - days[0]) for days in parts]
        return ndtri(np.concatenate(shares).clip(1e-12, 1 - 1e-12))


def _return_means(likelihood: Likelihood, working: Vectors, returns: Days) -> Days:
    model = likelihood.filter.model
    yesterday = all_seen(model, returns).yesterday
    means = model.return_mean(model.coefficients(likelihood.params(working)), yesterday)
    return jnp.zeros_like(yesterday) if means is None else means
