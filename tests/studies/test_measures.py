import numpy as np
import pandas as pd
import pytest

from svjax.models.sv import ALPHA, PHI, SIGMA
from svjax.studies.measures import measures
from svjax.studies.published import compare


def test_monte_carlo_errors_match_the_spread_over_repeated_studies():
    studies = 0.3 + np.random.default_rng(0).gamma(4, size=(1500, 800)) - 4
    found = pd.DataFrame([measures(ALPHA, 0, values, np.full(800, 1.5)) for values in studies])
    for name in ("bias", "sd", "rmse", "coverage"):
        assert found[f"{name}_mcse"].mean() == pytest.approx(found[name].std(), rel=0.07)


def test_a_missing_standard_error_counts_as_a_miss():
    assert measures(ALPHA, 0, np.array([0.0, 1.9, 2.0, 0.0]), np.array([1, 1, 1, np.nan]))["coverage"] == 0.5


@pytest.mark.parametrize(("parameter", "value"), [(PHI, 0.99), (SIGMA, 0.05)])
def test_intervals_stay_in_range_and_are_walds_when_short(parameter, value):
    low, high = parameter.interval(np.array([value, value]), np.array([0.04, 1e-6]), 2)
    assert parameter.allowed[0] < low[0] < value < high[0] < parameter.allowed[1]
    assert (value - low[1], high[1] - value) == pytest.approx((2e-6, 2e-6), rel=1e-3)


def test_gaps_are_in_combined_errors_beyond_rounding(tmp_path):
    (tmp_path / "table.csv").write_text("# a paper\nm,parameter,replications,bias,sd,rmse\n2,rho,100,0.1,0.4,0.5\n")
    own = {"parameter": "rho", "n": 100, "bias": 0.2005, "sd": 0.4004, "rmse": 0.5}
    own |= {"bias_mcse": 0.03, "sd_mcse": 0.01, "rmse_mcse": 0.01}
    compared = compare(pd.DataFrame([own | {"m": 3}, own | {"m": 2}]), tmp_path / "table.csv")
    assert compared.loc[1, ["bias_gap", "sd_gap"]].tolist() == pytest.approx([2, 0])
    assert compared.loc[0, ["bias_published", "bias_gap"]].isna().all()
