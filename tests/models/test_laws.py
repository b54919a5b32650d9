import jax
import numpy as np
import pytest
from arch.univariate import SkewStudent
from scipy import integrate, special, stats

from svjax.models.laws import LAWS
from svjax.models.laws.tails import Tails
from svjax.risk.measures import LocationScaleMixture, from_predictive
from svjax.runtime.compiling import own_settings


def reference_density(name, x, nu=None, skew=None):
    if name == "normal":
        return stats.norm.pdf(x)
    if name == "t":
        return stats.t.pdf(x, nu, scale=np.sqrt((nu - 2) / nu))
    if name == "skew_t":
        x = np.atleast_1d(x)
        return np.exp(SkewStudent().loglikelihood([nu, skew], x, np.ones_like(x), individual=True)).squeeze()
    if name == "ged":
        return stats.gennorm.pdf(x, nu, scale=1 / stats.gennorm.std(nu))
    if name == "slash":
        rate, power = x**2 / 2 * nu / (nu - 1), nu + 0.5
        return (
            nu
            * np.sqrt(nu / (nu - 1) / (2 * np.pi))
            * special.gamma(power)
            * special.gammainc(power, rate)
            / rate**power
        )
    order, z = (nu - 1) / 2, np.sqrt(nu) * np.abs(x)
    return np.sqrt(nu / np.pi) * (z / 2) ** order * special.kv(order, z) / special.gamma(nu / 2)


CASES = [
    ("normal", {}),
    ("t", {"nu": 3.0}),
    ("slash", {"nu": 1.6}),
    ("slash", {"nu": 20.0}),
    ("vg", {"nu": 2.0}),
    ("vg", {"nu": 40.0}),
    ("ged", {"nu": 0.9}),
    ("ged", {"nu": 1.7}),
    ("skew_t", {"nu": 5.0, "skew": -0.4}),
]
each_law = pytest.mark.parametrize(("name", "shape"), CASES, ids=str)


@each_law
def test_density_and_its_derivatives_match_closed_forms(name, shape):
    law, x = LAWS[name], np.r_[-np.geomspace(0.01, 25, 30), np.geomspace(0.01, 25, 30)]

    def log_density(x, shape):
        return law.log_density(law.coefficients(shape), x)

    def expected(step):
        return np.log(reference_density(name, x + step, **{key: value + 2 * step for key, value in shape.items()}))

    with own_settings():
        value, change = jax.jit(lambda *a: jax.jvp(log_density, *a))((x, shape), (0 * x + 1, dict.fromkeys(shape, 2.0)))
    np.testing.assert_allclose(value, expected(0), atol=2e-5, rtol=0)
    np.testing.assert_allclose(change, (expected(1e-6) - expected(-1e-6)) / 2e-6, atol=2e-3, rtol=1e-4)


@each_law
def test_quantiles_and_shortfall_match_integration_and_the_variance_is_one(name, shape):
    def integral(power, low, high):
        return integrate.quad(lambda x: x**power * reference_density(name, x, **shape), low, high)[0]

    levels = [0.001, 0.025, 0.99]
    risk = from_predictive(
        LocationScaleMixture(np.zeros((1, 1)), *np.ones((2, 1, 1)), np.zeros((1, 1), int), Tails(LAWS[name], shape)),
        100 * np.array(levels),
    )
    for level, quantile, shortfall in zip(levels, risk.var[:, 0], risk.es[:, 0], strict=True):
        beyond = (-np.inf, quantile) if level < 0.5 else (quantile, np.inf)
        assert integral(0, *beyond) == pytest.approx(min(level, 1 - level), rel=1e-4)
        assert integral(1, *beyond) / integral(0, *beyond) == pytest.approx(shortfall, rel=1e-4)
    assert integral(2, -np.inf, 0) + integral(2, 0, np.inf) == pytest.approx(1, rel=1e-5)


@each_law
def test_draws_follow_the_density(name, shape):
    draws = jax.jit(lambda key: LAWS[name].sample(key, shape, 200_000))(jax.random.key(1))
    assert draws.dtype == np.float32
    assert stats.kstest(np.asarray(draws, float), Tails(LAWS[name], shape).cdf).pvalue > 0.001
