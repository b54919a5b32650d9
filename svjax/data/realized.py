"""One day's realized measures, from its times in seconds and its log prices, both in order."""

import math

import numpy as np
import pandas as pd

_PARZEN_CONSTANT = (12**2 / 0.269) ** 0.2
_SPARSE_SECONDS, _SPARSE_STARTS, _DENSE_SECONDS = 1200, 20, 120
_LONGEST_DIRECT = 200
"""Lags beyond which a transform is quicker than products."""


def realized_variance(seconds: np.ndarray, prices: np.ndarray, interval: float, start: float = 0) -> float:
    """From the last price at each multiple of `interval` after `start`, and both ends. 0 takes every price."""
    if interval:
        slots = np.ceil((seconds - start) / interval - 1e-9)
        prices = np.r_[prices[0], prices[np.r_[slots[1:] != slots[:-1], True]]]
    return float((np.diff(prices) ** 2).sum())


def realized_kernel(seconds: np.ndarray, prices: np.ndarray, bandwidth: int | None = None) -> tuple[float, int]:
    """The Parzen kernel of Barndorff-Nielsen, Hansen, Lunde and Shephard (2009), and its bandwidth."""
    ends = [prices[:2].mean()], [prices[-2:].mean()]  # averaged, since noise at an end is never cancelled
    returns = np.diff(np.r_[ends[0], prices[2:-2], ends[1]] if len(prices) > 4 else prices)
    lags = min(_bandwidth(seconds, prices) if bandwidth is None else bandwidth, len(returns) - 1)
    if lags <= _LONGEST_DIRECT:
        covariances = np.array([returns[lag:] @ returns[: len(returns) - lag] for lag in range(lags + 1)])
    else:
        size = 1 << (len(returns) + lags).bit_length()
        covariances = np.fft.irfft(np.abs(np.fft.rfft(returns, size)) ** 2)[: lags + 1]
    x = np.arange(1, lags + 1) / (lags + 1)
    weights = np.where(x <= 0.5, 1 - 6 * x**2 + 6 * x**3, 2 * (1 - x) ** 3)
    return max(float(covariances[0] + 2 * weights @ covariances[1:]), 0), lags


def _bandwidth(seconds: np.ndarray, prices: np.ndarray) -> int:
    """Their rule: the noise's variance from prices about two minutes apart, over the variance from twenty."""
    count, span = len(prices) - 1, seconds[-1] - seconds[0]
    starts = np.arange(_SPARSE_STARTS) * _SPARSE_SECONDS / _SPARSE_STARTS
    variance = np.mean([realized_variance(seconds, prices, _SPARSE_SECONDS, start) for start in starts])
    step = int(np.clip(round(count * _DENSE_SECONDS / span), 1, max(count // 2, 1)))
    moves = prices[step:] - prices[:-step]
    if not variance or not moves.any():
        return 1
    noise = moves @ moves / (2 * np.count_nonzero(moves))
    return math.ceil(_PARZEN_CONSTANT * (noise / variance) ** 0.4 * count**0.6)


def scaled_to_returns(measure: pd.Series, returns: pd.Series) -> pd.Series:
    """Hansen and Lunde (2005): with the mean that the returns' variance has on the same days, the night included."""
    both = measure.notna() & returns.notna()
    if both.sum() < 2 or not measure[both].any():
        return measure * np.nan
    return measure * returns[both].var(ddof=0) / measure[both].mean()
