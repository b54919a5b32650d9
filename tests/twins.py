"""Slow, obvious versions of the fast paths, in plain NumPy."""

import numpy as np
from scipy.linalg import toeplitz
from scipy.signal import lfilter
from scipy.special import binom
from scipy.stats import multivariate_normal, norm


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


def dense_filter(returns, params, density=norm.pdf, reach=(-6, 6), points=500, keep_normal=False):
    """The exact filter and smoother by brute force: the log-likelihood, the log-variances, and three laws a day.

    With `keep_normal`, each prediction is replaced by the normal of the same moments.
    """
    phi, sigma, alpha, rho = params["phi"], params["sigma"], params["alpha"], params.get("rho", 0)
    h, step = np.linspace(*reach, points, retstep=True)

    def normal(mean, sd):
        return np.exp(-(((h - mean) / sd) ** 2) / 2) * step / (sd * np.sqrt(2 * np.pi))

    def transition(r):
        if np.isnan(r):
            return normal(phi * h[:, None], sigma)
        return normal((phi * h + rho * sigma * r * np.exp(-(alpha + h) / 2))[:, None], sigma * np.sqrt(1 - rho**2))

    loglik, predicted, filtered = 0, [normal(0, sigma / np.sqrt(1 - phi**2))], []
    for r in returns:
        scale = np.exp((alpha + h) / 2)
        joint = predicted[-1] * (1 if np.isnan(r) else density(r / scale) / scale)
        loglik += np.log(joint.sum())
        filtered.append(joint / joint.sum())
        tomorrow = filtered[-1] @ transition(r)
        mean = tomorrow @ h
        predicted.append(normal(mean, np.sqrt(tomorrow @ (h - mean) ** 2)) if keep_normal else tomorrow)
    smoothed = [predicted[-1]]
    for t in reversed(range(len(returns))):
        smoothed.append(filtered[t] * (transition(returns[t]) @ (smoothed[-1] / (predicted[t + 1] + 1e-300))))
    laws = {"predicted": predicted[:-1], "filtered": filtered, "smoothed": smoothed[:0:-1]}
    return loglik, alpha + h, {name: np.array(each) for name, each in laws.items()}


def volatility_quantiles(log_variances, laws, level):
    return np.exp([np.interp(level, (law.cumsum() - law / 2) / law.sum(), log_variances) / 2 for law in laws])


def harvey_shephard_loglik(returns, params):
    """The joint normal density of the log squares given the signs, for normal errors, with no recursion."""
    phi, sigma, alpha, rho = (params[name] for name in ("phi", "sigma", "alpha", "rho"))
    days, signs = len(returns), np.sign(returns)
    shock_mean = rho * sigma * np.sqrt(2 / np.pi)
    lags = np.arange(days)[:, None] - np.arange(days) - 1
    loadings = np.where(lags >= 0, phi ** np.abs(lags), 0)
    cross = loadings * signs * shock_mean * 2 * np.log(2)
    first = phi ** np.arange(days)
    covariance = np.outer(first, first) * sigma**2 / (1 - phi**2) + (sigma**2 - shock_mean**2) * loadings @ loadings.T
    covariance += cross + cross.T + np.eye(days) * np.pi**2 / 2
    mean = alpha - np.euler_gamma - np.log(2) + loadings @ signs * shock_mean
    return multivariate_normal(mean, covariance).logpdf(np.log(returns**2))


def arfima_weights(lags, d, phi=0, theta=0):
    """The response of h to one shock, by the recursion of the whole AR polynomial."""
    return lfilter(
        [1, theta], np.convolve([1, -phi], binom(d, np.arange(lags)) * (-1) ** np.arange(lags)), np.eye(1, lags)[0]
    )


def truncated_mixture(returns, params, m, sign_lag, order, smooth=True):
    """Equations 12-27 of Abbara and Zevallos (2023b) with dense matrices: each day's log-likelihood and h."""
    sigma, rho = params["sigma"], params.get("rho", 0)
    mu = np.array([0, *(params[f"mu_{j}"] for j in range(2, m + 1))])
    s = np.array([params[f"s_{j}"] for j in range(1, m + 1)])
    b = binom(params["d"], np.arange(order + 1)) * (-1) ** np.arange(order + 1)
    size = max(order, 2)
    transition = np.eye(size, k=1)
    transition[-1, -order:] = (params.get("phi", 0) * b[:-1] - b[1:])[::-1]
    reading, last = np.r_[np.zeros(size - 2), params.get("theta", 0), 1], np.eye(size)[-1]
    signs = np.nan_to_num(np.sign(returns))
    signs = np.r_[0, signs[:-1]] if sign_lag else signs
    shock_mean = rho * sigma * np.exp(s**2 / 8 + mu / 2)
    shock_variance = shock_mean**2 * s**2 / 4 + sigma**2 * (1 - rho**2)

    x, p, terms, days = np.zeros(size), sigma**2 * np.eye(size), [], []
    for r, sign in zip(returns, signs, strict=True):
        before, shock, density = (x, p), (0, sigma**2), np.ones(1)
        if not np.isnan(r):
            error, spread = np.log(r**2) - params["alpha"] - mu - reading @ x, reading @ p @ reading + s**2
            density = norm.pdf(error, scale=np.sqrt(spread)) / m
            share, gains = density / density.sum(), (p @ reading)[:, None] / spread
            x, p = x + gains @ (share * error), p - np.outer(gains @ share, reading @ p)
            shock = sign * share @ shock_mean, share @ shock_variance
        terms.append(np.log(density.sum()))
        days.append((*before, x, p))
        x, p = transition @ x + last * shock[0], transition @ p @ transition.T + np.outer(last, last) * shock[1]

    smoothed = [days[-1][2:]]
    for (_, _, x, p), (next_x, next_p, _, _) in zip(days[-2::-1], days[:0:-1], strict=True) if smooth else ():
        gain = p @ transition.T @ np.linalg.pinv(next_p)
        smoothed.append((x + gain @ (smoothed[-1][0] - next_x), p + gain @ (smoothed[-1][1] - next_p) @ gain.T))
    return np.array(terms), np.array([(reading @ x, reading @ p @ reading) for x, p in smoothed[::-1]]).T


def whole_path_filter(returns, params, density=norm.pdf):
    """Moment matching on the whole path of the exact ARFIMA process, days to come included.

    Gives the log-likelihood, and the mean and variance of each day's h given all returns.
    """
    sigma, rho, days = params["sigma"], params.get("rho", 0), len(returns)
    weights = arfima_weights(days, params["d"], params.get("phi", 0), params.get("theta", 0))
    loadings = np.c_[toeplitz(weights, np.zeros(days)), np.zeros(days)]
    mean, covariance, loglik = np.zeros(days), sigma**2 * np.outer(weights, weights), 0
    for t, r in enumerate(returns):
        variance = covariance[t, t]
        offsets = np.sqrt(variance) * np.linspace(-8, 8, 401)
        mass, errors = norm.pdf(offsets, scale=np.sqrt(variance)) * (offsets[1] - offsets[0]), 0 * offsets
        if not np.isnan(r):
            scales = np.exp((params["alpha"] + mean[t] + offsets) / 2)
            errors = r / scales
            mass = mass * density(errors) / scales
        loglik += np.log(mass.sum())
        news = np.stack([offsets, rho * sigma * errors])
        noise = sigma**2 * (1 if np.isnan(r) else 1 - rho**2)
        effects = np.c_[covariance[t] / variance, loadings[:, t + 1]]
        mean = mean + effects @ news @ mass / mass.sum()
        change = np.cov(news, aweights=mass, bias=True) + np.diag([-variance, noise])
        covariance = covariance + effects @ change @ effects.T
    return loglik, mean, np.diag(covariance)


def switching_filter(returns, params, density=norm.pdf, log_measures=None):
    """Threshold SV in the paper's own form, or with `log_measures` realized SV, by brute force on a grid.

    Gives the log-likelihood, the log-variances, their law tomorrow, and tomorrow's mean return.
    """
    p = (
        {"rho": 0}
        | {f"{name}_{s}": params.get(name, 0) for name in ("mu", "beta", "alpha", "phi", "sigma") for s in (0, 1)}
        | params
    )
    mu, beta, alphas, phis, sigmas = (
        np.array([p[f"{name}_0"], p[f"{name}_1"]]) for name in ("mu", "beta", "alpha", "phi", "sigma")
    )
    intercepts = (1 - phis.mean()) * alphas - (phis - phis.mean()) * alphas.mean()
    v, step = np.linspace(alphas.mean() - 7, alphas.mean() + 7, 350, retstep=True)
    drifts = intercepts + (phis - 1) * alphas.mean()
    law = norm.pdf(v, alphas.mean(), np.sqrt((drifts**2 + sigmas**2).mean() / (1 - (phis**2).mean()))) * step
    loglik, mean = 0, mu.mean()
    for t, r in enumerate(returns):
        errors, s = (r - mean) * np.exp(-v / 2), int(r >= 0)
        law = law * density(errors) * np.exp(-v / 2)
        if log_measures is not None and not np.isnan(log_measures[t]):
            law *= norm.pdf(log_measures[t], p["xi"] + v, p["sigma_u"])
        loglik += np.log(law.sum())
        centres = intercepts[s] + phis[s] * v + p["rho"] * sigmas[s] * errors
        law = law / law.sum() @ norm.pdf(v, centres[:, None], sigmas[s] * np.sqrt(1 - p["rho"] ** 2)) * step
        mean = mu[s] + beta[s] * r
    return loglik, v, law, mean


def filter_with_jumps(returns, params, density=norm.pdf, means=0, shifts=0, points=110, keep_normal=False):
    """asv with jumps and a premium by brute force, with a grid for h and another for the error on a jump day.

    `means` and `shifts` are each day's known mean and g'z. Gives the log-likelihood, each day's probability of a jump
    given all days, the values of h, and their law tomorrow. `keep_normal` is as in `dense_filter`.
    """
    phi, sigma, alpha, rho, rate = (params[name] for name in ("phi", "sigma", "alpha", "rho", "jump_rate"))
    (h, step), errors = np.linspace(-4.5, 4.5, points, retstep=True), np.sinh(np.linspace(-3.6, 3.6, 181))
    masses = density(errors) * np.cosh(np.linspace(-3.6, 3.6, 181)) * 0.04

    def moves(errors):
        return norm.pdf(h, (phi * h + rho * sigma * errors)[..., None], sigma * np.sqrt(1 - rho**2)) * step

    after_each_error, days = moves(errors[:, None]), []
    for r, mean, shift in np.broadcast(returns, means, shifts):
        scale = np.exp((alpha + shift + h) / 2)
        residual = r - mean - params.get("premium", 0) * scale**2
        sizes = norm.pdf(residual - scale * errors[:, None], params["jump_mean"], params["jump_sd"])
        calm = ((1 - rate) * density(residual / scale) / scale)[:, None] * moves(residual / scale)
        jump = rate * np.einsum("e,ei,eij->ij", masses, sizes, after_each_error)
        days.append((norm.pdf(h, phi * h[:, None], sigma) * step, np.zeros_like(jump)) if np.isnan(r) else (calm, jump))

    loglik, laws = 0, [norm.pdf(h, 0, sigma / np.sqrt(1 - phi**2)) * step]
    for calm, jump in days:
        law = laws[-1] @ (calm + jump)
        loglik += np.log(law.sum())
        law /= law.sum()
        laws.append(norm.pdf(h, law @ h, np.sqrt(law @ (h - law @ h) ** 2)) * step if keep_normal else law)
    future, probabilities = np.ones(points), []
    for law, (calm, jump) in zip(laws[-2::-1], days[::-1], strict=True):
        probabilities.append(law @ jump @ future / (law @ (calm + jump) @ future))
        future = (calm + jump) @ future / future.sum()
    return loglik, np.array(probabilities[::-1]), h, laws[-1]


def two_factor_filter(returns, params):
    """On a grid of both factors. Gives the log-likelihood, and each day's smoothed mean and SD of the log-variance."""
    phis, sigmas, rhos = (np.array([params[name], params[f"{name}_2"]]) for name in ("phi", "sigma", "rho"))
    covariance = (np.outer(sigmas * rhos, sigmas * rhos) + np.diag(sigmas**2 * (1 - rhos**2))) / (
        1 - np.outer(phis, phis)
    )
    axis, step = np.linspace(-3.3, 3.3, 45, retstep=True)
    pairs = np.stack(np.meshgrid(axis, axis, indexing="ij"), -1).reshape(-1, 2)
    log_variances = params["alpha"] + pairs.sum(1)
    law, loglik, days = multivariate_normal(cov=covariance).pdf(pairs) * step**2, 0, []
    for r in returns:
        errors = r * np.exp(-log_variances / 2)
        centres, sds = phis * pairs + sigmas * rhos * errors[:, None], sigmas * np.sqrt(1 - rhos**2)
        first, second = (norm.pdf(axis, centres[:, k, None], sds[k]) * step for k in range(2))
        joint = law * norm.pdf(errors) * np.exp(-log_variances / 2)
        loglik += np.log(joint.sum())
        law = (first.T * (joint / joint.sum()) @ second).ravel()
        days.append((joint / joint.sum(), first, second, law))
    smoothed = [law]
    for filtered, first, second, tomorrow in days[::-1]:
        ratio = (smoothed[-1] / (tomorrow + 1e-300)).reshape(len(axis), -1)
        smoothed.append(filtered * (first @ ratio * second).sum(1))
    means = np.array(smoothed[:0:-1]) @ log_variances
    return loglik, means, np.sqrt(np.array(smoothed[:0:-1]) @ log_variances**2 - means**2)
