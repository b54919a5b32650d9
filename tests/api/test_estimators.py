import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import svjax
from twins import simulate_asv

NAMES = ["phi", "sigma", "alpha", "rho"]
ESTIMATORS = ["mixture", "qml", "quadrature", "grid"]


@pytest.mark.parametrize(
    ("model", "errors", "laplace"),
    [  # stochvolTMB 0.3.0: estimate and standard error
        ("sv", "normal", {"phi": (0.99353, 0.00305), "sigma": (0.11507, 0.01394), "alpha": (-9.0046, 0.3486)}),
        (
            "sv",
            "t",
            {"phi": (0.99448, 0.00287), "sigma": (0.10771, 0.01411), "alpha": (-8.966, 0.3829), "nu": (29.64, 18.75)},
        ),
        (
            "asv",
            "normal",
            {
                "phi": (0.9866, 0.0027),
                "sigma": (0.15397, 0.01375),
                "alpha": (-9.1244, 0.1266),
                "rho": (-0.8579, 0.0322),
            },
        ),
    ],
)
def test_the_exact_fit_agrees_with_stochvoltmb(r2500, model, errors, laplace):
    fit = svjax.fit(r2500, model, errors=errors)
    assert (fit.estimator, fit.status, fit.likelihood_of) == ("grid", "converged", "returns")
    assert "constant volatility" not in fit.summary()
    assert fit.aic == pytest.approx(2 * len(laplace) - 2 * fit.loglik)
    assert fit.bic - fit.aic == pytest.approx(len(laplace) * (np.log(2500) - 2))
    for name, (estimate, se) in laplace.items():
        assert abs(fit.params[name] - estimate) < 0.3 * se
        assert fit.se[name] == pytest.approx(se, rel=0.05)


@pytest.mark.parametrize("estimator", ESTIMATORS)
@settings(max_examples=4)
@given(seed=st.integers(0, 1000))
def test_units_shift_alpha_and_negation_flips_rho(estimator, seed):
    returns = simulate_asv(seed, 500, phi=0.93, sigma=0.35)
    plain, scaled, negated = (svjax.fit(factor * returns, estimator=estimator) for factor in (1, 100, -1))
    np.testing.assert_allclose(scaled.params[NAMES], plain.params[NAMES].add([0, 0, np.log(1e4), 0]), atol=1e-5)
    np.testing.assert_allclose(negated.params[NAMES], plain.params[NAMES].mul([1, 1, 1, -1]), atol=1e-5)
    np.testing.assert_allclose(scaled.se, plain.se, rtol=1e-3)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_a_short_series_without_volatility_ends_honestly(estimator):
    for seed in range(3):
        fit = svjax.fit(0.01 * np.random.default_rng(seed).normal(size=250), estimator=estimator)
        assert np.isfinite([*fit.params, fit.loglik]).all() and np.isfinite(fit.volatility).all(axis=None)
        assert fit.status in ("converged", "boundary") and "constant volatility fits about as well" in fit.summary()


def test_a_stated_shape_is_fixed_and_costs_no_degree_of_freedom():
    returns = simulate_asv(0, 500)
    fit = svjax.fit(returns, estimator="quadrature", errors="t5")
    assert fit.params["nu"] == 5 and np.isnan(fit.se["nu"])
    assert fit.aic == pytest.approx(8 - 2 * fit.loglik)
    assert fit.loglik < svjax.fit(returns, estimator="quadrature", errors="t").loglik


def test_volatility_keeps_the_index(r2500):
    fit = svjax.fit(r2500.iloc[:500], estimator="quadrature")
    assert fit.volatility.index.equals(r2500.index[:500])
    assert (fit.intervals(0.5)["upper"] < fit.intervals()["upper"]).all()
