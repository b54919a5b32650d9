import numpy as np
import pandas as pd
import pytest

from svjax.studies.measures import accuracy, ratio_of_means, root
from svjax.studies.published import compare


def test_monte_carlo_errors_match_the_spread_over_repeated_studies():
    generator, found = np.random.default_rng(0), []
    for _ in range(1200):
        truth, errors = generator.uniform(1, 3, 800), generator.gamma(4, size=800) - 3.7
        values, se = truth + errors, 1 + np.abs(errors) / 4
        paired = root(ratio_of_means(errors**2, (errors + generator.normal(size=800)) ** 2))
        found.append(accuracy(truth, values, se, values - 2 * se, values + 2 * se) | {"paired": paired})
    for name in found[0]:
        values, errors = np.transpose([each[name] for each in found])
        assert errors.mean() == pytest.approx(values.std(), rel=0.08), name


def test_a_missing_standard_error_counts_as_a_miss():
    values, se = np.array([0.0, 1.9, 2.1, 0.0]), np.array([1, 1, 1, np.nan])
    assert accuracy(np.zeros(4), values, se, values - 2 * se, values + 2 * se)["coverage"].value == 0.5


def test_a_design_with_more_than_the_papers_is_not_compared(tmp_path):
    (tmp_path / "table.csv").write_text(
        "# a paper\nmodel,estimator,parameter,replications,bias,sd,rmse\nasv,qml,rho,9,1,1,1\n"
    )
    own = {"model": "asv", "estimator": "qml", "parameter": "rho", "n": 9}
    own |= dict.fromkeys(["bias", "sd", "rmse", "bias_mcse", "sd_mcse", "rmse_mcse"], 1.0)
    compared = compare(pd.DataFrame([own, own | {"true_mu": 0.1}]), tmp_path / "table.csv")
    assert compared["bias_published"].notna().tolist() == [True, False]


def test_gaps_are_in_combined_errors_beyond_rounding(tmp_path):
    (tmp_path / "table.csv").write_text(
        "# a paper\ntrue_phi,estimator,m,parameter,replications,bias,sd,rmse\n,mixture,2,rho,100,0.1,0.4,0.5\n"
    )
    own = {"estimator": "mixture", "parameter": "rho", "n": 100, "bias": 0.2005, "sd": 0.4004, "rmse": 0.5}
    own |= {"bias_mcse": 0.03, "sd_mcse": 0.01, "rmse_mcse": 0.01}
    compared = compare(pd.DataFrame([own | {"m": 3}, own | {"m": 2}]), tmp_path / "table.csv")
    assert compared.loc[1, ["bias_gap", "sd_gap"]].tolist() == pytest.approx([2, 0])
    assert compared.loc[0, ["bias_published", "bias_gap"]].isna().all()
    assert compared["best_published_rmse_mixture"].tolist() == [0.5, 0.5]
