"""Tests and losses that use the size of a return. All are for a long position: negate everything for a short one."""

import math

import numpy as np
from scipy.special import ndtr

from svjax.risk.coverage import Verdict


def mcneil_frey(residuals: np.ndarray) -> Verdict:
    """One-sided: on the days of a hit, is the return beyond its ES on average? `residuals` are ES less the return."""
    if len(residuals) < 2 or not residuals.std():
        return Verdict(note="needs two different hits")
    statistic = residuals.mean() / residuals.std(ddof=1) * math.sqrt(len(residuals))
    return Verdict(statistic, ndtr(-statistic))


def embrechts(returns: np.ndarray, var: np.ndarray, es: np.ndarray, rate: float, sign: int) -> dict[str, Verdict]:
    """Embrechts, Kaufmann and Patie (2005). `sign` turns D1 and D2 back into the position's own returns."""
    excess, hits = returns - es, returns < var
    second = excess[excess <= np.quantile(excess, rate)].mean()
    first, note = (excess[hits].mean(), "") if hits.any() else (math.nan, "no hits")
    return {
        "embrechts_d1": Verdict(sign * first, note=note),
        "embrechts_d2": Verdict(sign * second),
        "embrechts_d": Verdict((abs(first) + abs(second)) / 2, note=note),
    }


def quantile_loss(returns: np.ndarray, var: np.ndarray, rate: float) -> np.ndarray:
    return (rate - (returns < var)) * (returns - var)


def fz0_loss(returns: np.ndarray, var: np.ndarray, es: np.ndarray, rate: float) -> np.ndarray:
    """Patton, Ziegel and Chen (2019). NaN where the ES is no loss."""
    es = np.where(es < 0, es, np.nan)
    return -np.maximum(var - returns, 0) / (rate * es) + var / es + np.log(-es) - 1


def variance_losses(returns: np.ndarray, volatility: np.ndarray, proxy: np.ndarray) -> dict[str, np.ndarray]:
    variance = np.where(volatility > 0, volatility**2, np.nan)
    return {
        "mse": (variance - proxy) ** 2,
        "qlike": np.log(variance) + proxy / variance,
        # The expected squared distance of the return from a draw of its predictive distribution, whose mean is zero.
        "mspe": returns**2 + variance,
    }
