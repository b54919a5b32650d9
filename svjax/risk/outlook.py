"""What fitted models expect of each day of their series, before that day."""

from collections.abc import Sequence

import numpy as np

from svjax.inference.method import Method
from svjax.models.laws.tails import Tails
from svjax.risk.measures import Predictive, Risk, from_predictive, from_sample

POSTERIOR_DRAWS = 32
"""That stand for a posterior in a forecast. With ten years of days, more would move a VaR by about 0.3%."""


class Outlook:
    """`draws` is by series, draw and parameter: a posterior's, or the one estimate. `returns` ends in a NaN row."""

    def __init__(self, method: Method, draws: np.ndarray, returns: np.ndarray) -> None:
        self.method, self.draws, self.returns = method, draws, returns
        self._rows, self._count = draws.reshape(-1, draws.shape[-1]), draws.shape[1]
        self.predictions = method.predictions(self._rows, np.repeat(returns, self._count, -1))

    def predictive(self, days: np.ndarray, series: np.ndarray) -> Predictive:
        """With a column for each pair of a day and a series."""
        law, lanes = self.method.law, series * self._count + np.arange(self._count)[:, None]
        assert law is not None
        log_variances, weights = self.predictions.at(np.tile(days, self._count), lanes.ravel())
        shapes = {each.name: self._rows[:, self.method.parameters.index(each)] for each in law.parameters}
        parts = np.exp(log_variances / 2), weights / self._count, np.broadcast_to(lanes.ravel(), weights.shape)
        scales, weights, owners = (each.reshape(-1, len(days)) for each in parts)
        return Predictive(scales, weights, owners, Tails(law, shapes))

    def scales(self) -> np.ndarray:
        """Each day's median volatility, by series."""
        return np.exp(self.predictions.means.reshape(len(self.returns), -1, self._count).mean(-1) / 2)

    def next_day(self, ends: np.ndarray, levels: Sequence[float], quantiles: str) -> Risk:
        """For row `ends` of each series, which must be NaN from there on."""
        series = np.arange(len(self.draws))
        if quantiles == "predictive":
            return from_predictive(self.predictive(ends, series), levels)
        scales = self.scales()  # Abbara and Zevallos (2023), section 2.2
        return from_sample((self.returns / scales)[1:], levels, scales[ends, series])

    def residuals(self) -> np.ndarray:
        """Of one series: the normal score of each return, which is N(0, 1) if the model is right.

        A method that assumes no law gives the standardised returns, scaled to a variance of one.
        """
        from scipy.special import ndtri

        returns = self.returns[:-1, 0]
        if self.method.law is None:
            standardised = returns / self.scales()[:-1, 0]
            return standardised / np.sqrt(np.nanmean(standardised**2))
        parts = np.array_split(np.arange(len(returns)), len(returns) // 10_000 + 1)  # to bound the memory
        shares = [self.predictive(days, 0 * days).cdf(returns[days], days - days[0]) for days in parts]
        return ndtri(np.concatenate(shares).clip(1e-12, 1 - 1e-12))
