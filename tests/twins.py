"""Slow, obvious versions of the fast paths, in plain NumPy."""

import numpy as np
from scipy.stats import norm


def mixture_terms(returns, params, m, sign_lag):
    """Each day's log-likelihood, by equations 12-21 of Abbara and Zevallos (2023) as they are written."""
    phi, sigma, alpha, rho = params["phi"], params["sigma"], params["alpha"], params.get("rho", 0)
    mu = np.array([0, *(params[f"mu_{j}"] for j in range(2, m + 1))])
    s = np.array([params[f"s_{j}"] for j in range(1, m + 1)])
    a = np.exp(s**2 / 8)
    signs = np.where(np.isnan(returns), 0, np.where(returns >= 0, 1, -1))
    if sign_lag:
        signs = np.r_[0, signs[:-1]]
    h = p = 0.0
    terms = np.zeros(len(returns))
    for t, r in enumerate(returns):
        if np.isnan(r) or r == 0:
            h, p = phi * h, phi**2 * p + sigma**2
            continue
        shock_mean = signs[t] * rho * sigma * a * np.exp(mu / 2)
        shock_variance = rho**2 * sigma**2 * (a / 2) ** 2 * s**2 * np.exp(mu) + sigma**2 * (1 - rho**2)
        error, spread = np.log(r**2) - alpha - h - mu, p + s**2
        gain = p / spread
        density = np.exp(-(error**2) / (2 * spread)) / np.sqrt(2 * np.pi * spread) / m
        share = density / density.sum()
        h = phi * h + phi * (gain * error) @ share + shock_mean @ share
        p = phi**2 * p - phi**2 * (gain**2 * spread) @ share + shock_variance @ share
        terms[t] = np.log(density.sum())
    return terms


def simulate_asv(seed, days, phi=0.96, sigma=0.25, alpha=-8.0, rho=-0.5):
    errors, shocks = norm.rvs(size=(2, days), random_state=seed)
    h = np.zeros(days)
    for t in range(1, days):
        h[t] = phi * h[t - 1] + sigma * (rho * errors[t - 1] + np.sqrt(1 - rho**2) * shocks[t])
    return np.exp((alpha + h) / 2) * errors


def jacobian(function, x, step=1e-5):
    """Central differences, with the derivative by each entry of `x` on the last axis."""
    return np.stack([(function(x + e) - function(x - e)) / (2 * step) for e in step * np.eye(len(x))], axis=-1)
