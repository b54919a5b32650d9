import numpy as np
import pytest

from svjax.filters.grid import GridFilter
from svjax.filters.kalman import KalmanFilter
from svjax.filters.likelihood import Likelihood
from svjax.filters.mixture import MixtureFilter
from svjax.filters.quadrature import QuadratureFilter
from svjax.inference.scores import evaluate
from svjax.models.catalogue import MODELS
from svjax.models.laws import LAWS
from svjax.runtime.compiling import program
from twins import jacobian, mixture_terms, simulate_asv


def defaults(filter):
    return np.array([each.scale.to_working(np.float64(each.default)) for each in filter.parameters])


@pytest.mark.parametrize(
    ("filter", "gaps"), [(MixtureFilter(MODELS["asv"], 3, 0), False), (MixtureFilter(MODELS["sv"], 2, 1), True)]
)
def test_gradient_and_information_match_finite_differences_of_the_twin(filter, gaps):
    returns, x = simulate_asv(3, 200), defaults(filter)
    if gaps:
        returns[[5, 90]] = np.nan, 0

    def terms(x):
        params = {each.name: each.scale.to_value(value) for each, value in zip(filter.parameters, x, strict=True)}
        return mixture_terms(returns, params, filter.m, filter.sign_lag)

    scores = jacobian(terms, x)
    found = program(evaluate, Likelihood(filter, gaps))(x[:, None], {}, returns[:, None])
    loglik, gradient, information = (np.asarray(each)[..., 0] for each in found)
    assert loglik == pytest.approx(terms(x).sum(), abs=1e-9)
    np.testing.assert_allclose(gradient, scores.sum(0), atol=1e-6)
    np.testing.assert_allclose(information, scores.T @ scores, atol=1e-5)


def test_float32_survives_a_return_whose_density_underflows():
    filter, returns = MixtureFilter(MODELS["asv"], 2, 0), simulate_asv(4, 2500)[:, None]
    returns[100] = 1e-25
    run = program(evaluate, Likelihood(filter))
    single, double = (run(defaults(filter)[:, None], {}, returns.astype(dtype)) for dtype in ("float32", "float64"))
    np.testing.assert_allclose(single.loglik, double.loglik, atol=2e-3, rtol=0)
    np.testing.assert_allclose(single.gradient, double.gradient, atol=1e-2, rtol=1e-4)


@pytest.mark.parametrize(
    "filter",
    [
        QuadratureFilter(MODELS["asv"], LAWS["skew_t"]),
        QuadratureFilter(MODELS["sv"], LAWS["vg"], 3),
        KalmanFilter(MODELS["asv"], LAWS["slash"]),
        GridFilter(MODELS["asv"], LAWS["t"], 72),
    ],
    ids=lambda filter: type(filter).__name__,
)
def test_each_filters_gradient_matches_finite_differences(filter):
    returns, likelihood = simulate_asv(5, 150)[:, None], Likelihood(filter, gaps=True)
    returns[[3, 60, 100], 0] = np.nan, 0, -0.2
    constants = {} if filter.name != "grid" else {"low": np.array([-4.0]), "high": np.array([5.0])}
    expected = jacobian(
        lambda x: np.asarray(program(Likelihood.total, likelihood)(x[:, None], constants, returns)), defaults(filter)
    )
    found = program(evaluate, likelihood)(defaults(filter)[:, None], constants, returns)
    np.testing.assert_allclose(np.asarray(found.gradient).T, expected, rtol=1e-5, atol=1e-4)
