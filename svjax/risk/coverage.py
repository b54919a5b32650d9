"""Tests on a sequence of hits, the days on which a return passed its VaR. All likelihoods are in logs."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import bdtr, chdtrc, logsumexp, xlogy

BASEL_DAYS = 250


class Verdict(NamedTuple):
    statistic: float = math.nan
    p_value: float = math.nan
    note: str = ""
    """Why there is no statistic, or what it means."""


def _likelihood_ratio(statistic: float, freedom: int, note: str = "") -> Verdict:
    return Verdict(max(statistic, 0.0), chdtrc(freedom, max(statistic, 0.0)), note)


def _bernoulli(hits: np.ndarray, rate: float | None = None) -> float:
    count = hits.sum()
    rate = count / max(len(hits), 1) if rate is None else rate
    return xlogy(count, rate) + xlogy(len(hits) - count, 1 - rate)


def kupiec(hits: np.ndarray, rate: float) -> Verdict:
    return _likelihood_ratio(2 * (_bernoulli(hits) - _bernoulli(hits, rate)), 1)


def independence(hits: np.ndarray) -> Verdict:
    """Christoffersen (1998), against a first-order Markov chain."""
    before, after = hits[:-1], hits[1:]
    note = "no hits, so no clusters" if not hits.any() else "every day is a hit" if hits.all() else ""
    return _likelihood_ratio(2 * (_bernoulli(after[before]) + _bernoulli(after[~before]) - _bernoulli(after)), 1, note)


def conditional_coverage(hits: np.ndarray, rate: float) -> Verdict:
    return _likelihood_ratio(kupiec(hits, rate).statistic + independence(hits).statistic, 2)


def duration(hits: np.ndarray) -> Verdict:
    """Christoffersen and Pelletier (2004): Weibull against exponential waits, the first and last censored."""
    days = np.flatnonzero(hits) + 1
    if len(days) < 2:
        return Verdict(note="needs two hits")
    whole = np.log(np.diff(days))
    censored = [wait for wait, is_open in ((days[0], not hits[0]), (len(hits) - days[-1], not hits[-1])) if is_open]
    every, count = np.r_[whole, np.log(censored)], len(whole)

    def profile(shapes: np.ndarray) -> np.ndarray:
        log_rates = math.log(count) - logsumexp(shapes[:, None] * every, axis=1)
        return count * (np.log(shapes) + log_rates - 1) + (shapes - 1) * whole.sum()

    shapes = np.geomspace(0.001, 10, 41)
    for _ in range(6):  # the profile is concave, so each round can close in on its best
        best = int(profile(shapes).argmax())
        shape, shapes = shapes[best], np.geomspace(shapes[max(best - 1, 0)], shapes[min(best + 1, 40)], 41)
    unrestricted, restricted = profile(np.array([shape, 1]))
    return _likelihood_ratio(2 * (unrestricted - restricted), 1, f"Weibull shape {shape:.3f}")


def traffic_light(hits: np.ndarray, rate: float) -> Verdict:
    """The Basel Committee's zones (1996), by the chance of at most this many hits."""
    count = int(hits.sum())
    at_most = bdtr(count, len(hits), rate)
    zone = "green" if at_most < 0.95 or not count else "yellow" if at_most < 0.9999 else "red"
    return Verdict(at_most, 1 - bdtr(count - 1, len(hits), rate) if count else 1.0, zone)
