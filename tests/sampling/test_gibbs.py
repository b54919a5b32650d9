from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats
from scipy.integrate import cumulative_trapezoid

from svjax.api.choosing import choose_method
from svjax.models.laws import LAWS
from svjax.models.laws.base import Factor
from svjax.models.laws.student import StudentT
from svjax.runtime.compiling import own_settings, program
from svjax.sampling.gibbs.factors import draw_log_factors
from svjax.sampling.gibbs.sweep import Chains, Sweep

PRIORS = {"phi": "beta(12, 2)", "sigma": "root_gamma(4, 12)", "alpha": "normal(0, 0.7)"}
DAYS, LANES, ROUNDS, UNSEEN = 24, 2048, 30, 7


def joint_distribution_scores(model, errors, sampler):
    """Geweke's (2004) test, on independent chains that start from the joint law of parameters, path and returns.

    Sweeps alternate with new returns given the rest. If the sweeps are right, no moment moves.
    """
    estimator = {"name": "gibbs", "sampler": sampler, "prior": "realistic", "priors": PRIORS}
    method, generator = choose_method(model, estimator, errors, "float32")[1], np.random.default_rng(1)
    likelihood = replace(method.likelihood, gaps=True)
    values = np.stack([prior.quantile(generator.random(LANES)) for prior in likelihood.priors], 1)

    def new_errors(x):
        with own_settings():
            keys = jax.random.split(jax.random.key(generator.integers(2**31)), LANES)
        return np.array(program(errors_of_lanes, method.law)(keys, likelihood.params(x)), float)

    def shocks(x, log_variance, errors):
        """That lead into each day, from the model's equation as it is written."""
        p, h = likelihood.params(x), log_variance - likelihood.params(x)["alpha"]
        rho = np.where(np.arange(DAYS - 1)[:, None] == UNSEEN, 0, p.get("rho", 0))
        later = (h[1:] - p["phi"] * h[:-1] - p["sigma"] * rho * errors[:-1]) / (p["sigma"] * np.sqrt(1 - rho**2))
        return np.vstack([h[0] * np.sqrt(1 - p["phi"] ** 2) / p["sigma"], later])

    def moments(x, log_variance, errors):
        z, sizes = shocks(x, log_variance, errors), np.abs(np.delete(errors, UNSEEN, 0))
        of_path = [z[0] ** 2, z[-1] ** 2, z[UNSEEN + 1] ** 2, z.mean(0), (z**2).mean(0), (z[1:] * z[:-1]).mean(0)]
        return np.array([*x, *x**2, *of_path, np.sqrt(sizes).mean(0), (z[1:] * np.sign(errors[:-1])).mean(0)])

    x = first_x = method.working(values).T
    p, errors, z = likelihood.params(x), new_errors(x), generator.normal(size=(DAYS, LANES))
    h = [z[0] * p["sigma"] / np.sqrt(1 - p["phi"] ** 2)]
    for t in range(DAYS - 1):
        rho = 0 if t == UNSEEN else p.get("rho", 0)
        h.append(p["phi"] * h[-1] + p["sigma"] * (rho * errors[t] + np.sqrt(1 - rho**2) * z[t + 1]))
    log_variance = first_path = np.array(h) + p["alpha"]
    before, run = moments(x, log_variance, errors), program(swept, Sweep(likelihood, sampler))

    for number in range(ROUNDS):
        returns = np.where(np.arange(DAYS)[:, None] == UNSEEN, np.nan, errors * np.exp(log_variance / 2))
        x, log_variance = map(
            np.asarray, run(np.uint32(number), x, log_variance.astype("float32"), returns.astype("float32"))
        )
        errors, proposed = np.nan_to_num(returns * np.exp(-log_variance / 2)), new_errors(x)
        old, new = (np.vstack([shocks(x, log_variance, each)[1:], 0 * each[0]]) for each in (errors, proposed))
        accepted = np.log(generator.random(errors.shape)) < (old**2 - new**2) / 2
        errors = np.where(accepted, proposed, errors)
    first_residual, last_residual = (np.diff(each, axis=0).ravel() for each in (first_path, log_variance))
    assert np.corrcoef(first_residual, last_residual)[0, 1] < 0.3, "the path did not move"
    assert all(np.corrcoef(old, new)[0, 1] < 0.6 for old, new in zip(first_x, x, strict=True)), (
        "a parameter did not move"
    )
    change = moments(x, log_variance, errors) - before
    return np.abs(change.mean(1) / stats.sem(change, axis=1))


def errors_of_lanes(law, keys, params):
    return jax.vmap(lambda key, params: law.sample(key, params, DAYS), out_axes=1)(keys, params)


def swept(sweep, number, x, log_variance, returns):
    return sweep(jax.random.key(number), Chains(x, log_variance), returns)


@pytest.mark.parametrize(
    ("model", "errors", "sampler"),
    [("asv", "t", "omori"), ("sv", "slash", "offset_mixture"), ("sv", "vg", "single_move"), ("asv", "skew_t", "block")],
)
def test_each_sampler_leaves_the_joint_distribution_as_it_is(model, errors, sampler):
    assert joint_distribution_scores(model, errors, sampler).max() < 3.7


class Mistaken(StudentT):
    """Its factor's conditional is that of a t which is not scaled to a variance of one."""

    name = "mistaken"

    def factor_given(self, params, x):
        return Factor(-(params["nu"] + 1) / 2, 0, (params["nu"] + x * x) / 2)


def test_the_joint_distribution_test_finds_a_wrong_conditional():
    assert joint_distribution_scores("sv", Mistaken(), "single_move").max() > 6


def factors(law, params, errors):
    return draw_log_factors(law, params, jax.random.key(1), errors)


@pytest.mark.parametrize(
    ("name", "mixing"),
    [
        ("t", lambda nu: stats.invgamma(nu / 2, scale=(nu - 2) / 2)),
        ("slash", lambda nu: stats.pareto(nu, scale=(nu - 1) / nu)),
        ("vg", lambda nu: stats.gamma(nu / 2, scale=2 / nu)),
    ],
)
def test_a_factor_follows_its_prior_times_the_normal_density(name, mixing):
    for nu, error in ((2.2, 0), (2.2, 9), (6, 1), (6, 4), (150, 0.5)):
        drawn = np.ravel(program(factors, LAWS[name])({"nu": np.float32(nu)}, jnp.full((20_000, 1), error, "float32")))
        logs = np.linspace(max(drawn.min() - 3, np.log(mixing(nu).ppf(1e-30))), drawn.max() + 3, 100_001)
        density = mixing(nu).pdf(np.exp(logs)) * np.exp(logs) * stats.norm.pdf(error, scale=np.exp(logs / 2))
        mass = cumulative_trapezoid(density, logs, initial=0)
        assert stats.kstest(np.interp(drawn, logs, mass / mass[-1]), "uniform").pvalue > 0.001, (nu, error)
