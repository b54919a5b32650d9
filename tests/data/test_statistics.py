import json
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from statsmodels.stats.diagnostic import acorr_ljungbox

import svjax
from svjax.data.statistics import jarque_bera, ljung_box


def test_describe_matches_statsmodels_and_says_what_it_read(cli):
    status, output, _ = cli("describe", "sp500", "out=.")
    found, returns = json.loads(Path("describe.json").read_text()), svjax.read_returns("sp500")
    assert status == 0 and "Adj Close, giving 5,030 returns" in output
    assert [found[key] for key in ("n_prices", "first_date", "last_date")] == [5031, "1999-01-04", "2018-12-31"]
    assert found["excess_kurtosis"] == pytest.approx(returns.kurt(), rel=0.01)
    for name, values in (("returns", returns), ("squares", returns**2)):
        assert found["tests"][f"ljung_box_{name}_10"]["statistic"] == pytest.approx(
            acorr_ljungbox(values, [10])["lb_stat"].item()
        )
    assert found["tests"]["adf"]["p_value"] < 0.01 < found["tests"]["kpss"]["p_value"]


def test_diebolds_correction_restores_the_size_under_volatility_clustering():
    series = svjax.simulate("sv", {"sigma": 0.3}, T=1000, replications=600)["return"].to_numpy().reshape(600, -1)
    plain, corrected = (
        np.mean([ljung_box(each, 10, flag)["p_value"] < 0.05 for each in series]) for flag in (False, True)
    )
    assert 0.02 < corrected < 0.08 < 0.25 < plain


@pytest.mark.parametrize("nu", [4, 30])
def test_jarque_bera_matches_scipy(nu):
    values = np.random.default_rng(0).standard_t(nu, 500)
    expected = stats.jarque_bera(values)
    assert jarque_bera(values) == pytest.approx(
        {"statistic": expected.statistic, "p_value": expected.pvalue}, abs=0, rel=1e-9
    )
