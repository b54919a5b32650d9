import numpy as np
import pytest

import svjax
from twins import mixture_terms, simulate_asv

MODEL = {"phi": 0.985, "sigma": 0.16, "alpha": -8.6, "rho": -0.8}


def components(means, sds):
    return {f"mu_{j}": mean for j, mean in enumerate(means[1:], 2)} | {f"s_{j}": sd for j, sd in enumerate(sds, 1)}


@pytest.mark.parametrize(("sign_lag", "expected"), [(0, -5291.1842), (1, -5319.0254)])
def test_matches_an_independent_implementation(r2500, sign_lag, expected):
    params = MODEL | components([0, -1.8, -3.4], [0.7, 1.1, 2.5])
    assert svjax.loglik(r2500, params, estimator="mixture", sign_lag=sign_lag) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(("model", "m", "sign_lag"), [("asv", 1, 0), ("asv", 2, 1), ("asv", 5, 0), ("sv", 3, 1)])
@pytest.mark.parametrize("gaps", [False, True])
def test_matches_the_numpy_twin(model, m, sign_lag, gaps):
    returns = simulate_asv(1, 300)
    if gaps:
        returns[[0, 40, 41, 299]] = np.nan
    params = {name: value for name, value in MODEL.items() if model == "asv" or name != "rho"}
    params |= components(np.linspace(0, -4, m), np.linspace(0.8, 2.4, m))
    found = svjax.loglik(returns, params, model, "mixture", m=m, sign_lag=sign_lag)
    from_the_first_return = returns[int(gaps) :]
    assert found == pytest.approx(mixture_terms(from_the_first_return, params, m, sign_lag).sum(), abs=1e-9)


def test_a_zero_return_is_a_missing_day_and_says_so():
    returns, params = simulate_asv(2, 300), MODEL | components([0, -2.3], [1, 2.5])
    returns[7] = 0
    with pytest.warns(svjax.SvjaxWarning, match="zeros=drop"):
        found = svjax.loglik(returns, params, estimator="mixture", m=2, sign_lag=1)
    assert found == pytest.approx(mixture_terms(returns, params, 2, 1).sum(), abs=1e-9)
