import numpy as np
import pandas as pd
import pytest

import svjax
from svjax.resources import shipped
from twins import simulate_asv


@pytest.mark.parametrize("m", [2, 3])
def test_table_3_reproduces(markets, m):
    table = pd.read_csv(shipped("experiments") / "asv" / "table_3.csv", comment="#")
    for series, file in {"IBOV": "ibovespa", "Nikkei": "nikkei225", "S&P 500": "sp500"}.items():
        returns = svjax.read_returns(markets / f"{file}.csv", start="1996-01-03", first=2500, zeros="drop")
        fit = svjax.fit(returns, estimator="mixture", m=m, sign_lag=1)
        published = table[(table["series"] == series) & (table["method"] == f"m{m}")].set_index("parameter")
        assert ((fit.params[published.index] - published["estimate"]).abs() < published["se"] / 2).all(), series


def test_a_fit_reports_the_likelihood_at_its_estimates(r2500):
    fit = svjax.fit(r2500, estimator="mixture", m=2)
    assert (fit.status, fit.n, fit.likelihood_of) == ("converged", 2500, "log squares")
    assert svjax.loglik(r2500, fit.params, estimator="mixture", m=2) == pytest.approx(fit.loglik, abs=1e-8)
    assert f"{fit.params['phi']:.4f}" in fit.summary()
    assert svjax.fit(r2500.tolist(), estimator={"name": "mixture", "m": 2}).params.equals(fit.params)


@pytest.mark.parametrize(
    ("returns", "settings", "message"),
    [
        (np.zeros(100), {}, "all the same"),
        (simulate_asv(0, 10), {}, "at least 30"),
        (np.r_[simulate_asv(0, 99), np.inf], {}, "at 99 is infinite"),
        ("prices.csv", {}, "no file prices.csv"),
        (np.ones((50, 2, 2)), {}, "one series"),
        (np.r_[np.zeros(90), 1, -1], {}, "2 returns other than zero"),
        (simulate_asv(0, 99), {"estimator": "mixture", "sign_lagg": 1}, "Did you mean sign_lag"),
        (simulate_asv(0, 99), {"fixed": {"phi": 1}}, "strictly between -1 and 1"),
    ],
)
def test_bad_input_is_refused_with_its_cause(returns, settings, message):
    with pytest.raises(svjax.SvjaxError, match=message):
        svjax.fit(returns, **settings)


def test_loglik_names_the_values_it_lacks(r2500):
    with pytest.raises(svjax.SvjaxError, match="alpha, rho, s_1"):
        svjax.loglik(r2500, {"phi": 0.9, "sigma": 0.2}, estimator="mixture", m=1)
