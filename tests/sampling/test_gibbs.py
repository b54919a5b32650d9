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
OF_REGIMES = {"mu": "normal(0, 0.5)", "beta": "normal(0, 0.2)", "phi": "uniform(0.3, 0.95)"}
DAYS, LANES, ROUNDS, UNSEEN, UNMEASURED = 24, 2048, 30, 7, 12


class Equations:
    """The models as their papers write them, at one draw of the parameters a lane. Day `UNSEEN` has no return."""

    def __init__(self, params):
        self.p = p = {"rho": 0} | dict(params)
        self.pairs = {
            name: np.array([p.get(f"{name}_{s}", p.get(name, np.zeros(LANES))) for s in (0, 1)])
            for name in ("mu", "beta", "alpha", "phi", "sigma")
        }
        self.level, self.phi = self.pairs["alpha"].mean(0), self.pairs["phi"].mean(0)
        self.drifts = (1 - self.phi) * (self.pairs["alpha"] - self.level)
        self.unseen_sd = np.sqrt((self.drifts**2 + self.pairs["sigma"] ** 2).mean(0))
        self.first_sd = self.unseen_sd / np.sqrt(1 - (self.pairs["phi"] ** 2).mean(0))

    def mean(self, t, returns):
        if t in (0, UNSEEN + 1):
            return self.pairs["mu"].mean(0)
        mu, beta = (np.where(returns[t - 1] < 0, *self.pairs[name]) for name in ("mu", "beta"))
        return mu + beta * returns[t - 1]

    def error(self, t, returns, log_variance):
        return (returns[t] - self.mean(t, returns)) * np.exp(-log_variance[t] / 2)

    def tomorrow(self, t, returns, log_variance):
        """The mean and SD of its log-variance."""
        h, rho = log_variance[t] - self.level, self.p["rho"]
        if t == UNSEEN:
            return self.level + self.phi * h, self.unseen_sd
        drift, phi, sigma = (
            np.where(returns[t] < 0, *each) for each in (self.drifts, self.pairs["phi"], self.pairs["sigma"])
        )
        return self.level + drift + phi * h + rho * sigma * self.error(t, returns, log_variance), sigma * np.sqrt(
            1 - rho**2
        )

    def simulate(self, errors, shocks):
        returns, log_variance = np.zeros((2, DAYS + 1, LANES))
        log_variance[0] = self.level + self.first_sd * shocks[0]
        for t in range(DAYS):
            returns[t] = self.mean(t, returns) + np.exp(log_variance[t] / 2) * errors[t]
            mean, sd = self.tomorrow(t, returns, log_variance)
            log_variance[t + 1] = mean + sd * shocks[t + 1]
        return returns[:-1], log_variance[:-1]

    def standardised(self, returns, log_variance):
        """The errors, and the shocks that lead into each day."""
        means, sds = zip(
            (self.level, self.first_sd),
            *(self.tomorrow(t, returns, log_variance) for t in range(DAYS - 1)),
            strict=True,
        )
        errors = np.array([self.error(t, returns, log_variance) for t in range(DAYS)])
        return np.delete(errors, UNSEEN, 0), (log_variance - means) / sds


def joint_distribution_scores(model, errors, sampler):
    """Geweke's (2004) test, on independent chains that start from the joint law of parameters, path and data.

    If the sweeps are right, no moment of that law moves. With so many chains the returns need not be drawn again.
    """
    priors = (
        {f"{name}_{s}": text for name, text in (PRIORS | OF_REGIMES).items() for s in (0, 1)}
        if model == "thsv"
        else PRIORS
    )
    estimator = {"name": "gibbs", "sampler": sampler, "prior": "realistic", "priors": priors}
    method, generator = choose_method(model, estimator, errors, "float32")[1], np.random.default_rng(1)
    likelihood = replace(method.likelihood, gaps=True)
    x = first_x = method.working(
        np.stack([prior.quantile(generator.random(LANES)) for prior in likelihood.priors], 1)
    ).T
    with own_settings():
        drawn = program(errors_of_lanes, method.law)(jax.random.split(jax.random.key(1), LANES), likelihood.params(x))
    returns, log_variance = Equations(likelihood.params(x)).simulate(
        np.array(drawn), generator.normal(size=(DAYS + 1, LANES))
    )
    returns[UNSEEN], first_path = np.nan, log_variance

    def moments(x, log_variance):
        errors, z = Equations(likelihood.params(x)).standardised(returns, log_variance)
        of_path = [z[0] ** 2, z[-1] ** 2, z[UNSEEN + 1] ** 2, z.mean(0), (z**2).mean(0), (z[1:] * z[:-1]).mean(0)]
        of_errors = [
            np.sqrt(np.abs(errors)).mean(0),
            np.tanh(errors).mean(0),
            (z[1:UNSEEN] * np.sign(errors[: UNSEEN - 1])).mean(0),
        ]
        return np.array([*x, *x**2, *of_path, *of_errors])

    before, run = moments(x, log_variance), program(swept, Sweep(likelihood, sampler))
    for number in range(ROUNDS):
        data, p = returns, likelihood.params(x)
        if model == "rsv":
            data = np.dstack([returns, generator.normal(p["xi"] + log_variance, p["sigma_u"])])
            data[UNMEASURED, :, 1] = np.nan
        x, log_variance = map(np.asarray, run(np.uint32(number), x, log_variance.astype("f"), data.astype("f")))
    assert np.corrcoef(*(np.diff(each, axis=0).ravel() for each in (first_path, log_variance)))[0, 1] < 0.5, (
        "a still path"
    )
    assert all(np.corrcoef(old, new)[0, 1] < 0.9 for old, new in zip(first_x, x, strict=True)), "a still parameter"
    change = moments(x, log_variance) - before
    return np.abs(change.mean(1) / stats.sem(change, axis=1))


def errors_of_lanes(law, keys, params):
    return jax.vmap(lambda key, params: law.sample(key, params, DAYS), out_axes=1)(keys, params)


def swept(sweep, number, x, log_variance, returns):
    return sweep(jax.random.key(number), Chains(x, log_variance), returns)


@pytest.mark.parametrize(
    ("model", "errors", "sampler"),
    [
        ("asv", "t", "omori"),
        ("sv", "slash", "offset_mixture"),
        ("sv", "vg", "single_move"),
        ("rsv", "skew_t", "block"),
        ("thsv", "normal", "omori"),
    ],
)
@pytest.mark.slow
def test_each_sampler_leaves_the_joint_distribution_as_it_is(model, errors, sampler):
    assert joint_distribution_scores(model, errors, sampler).max() < 3.7


class Mistaken(StudentT):
    """Its factor's conditional is that of a t which is not scaled to a variance of one."""

    name = "mistaken"

    def factor_given(self, params, x):
        return Factor(-(params["nu"] + 1) / 2, 0, (params["nu"] + x * x) / 2)


@pytest.mark.slow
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
