import numpy as np
import pandas as pd
import pytest

import svjax

DRAWN = {"phi": {"low": 0.9, "high": 0.98}, "sigma": 0.3, "rho": {"low": -0.7, "high": 0.4}}


def test_quadrature_beats_the_published_estimators(cli):
    assert cli("study", "experiment=asv_tables", "estimator=quadrature", "out=.")[0] == 0
    summary = pd.read_csv("summary.csv").query("parameter != 'nu'")
    best = summary[["best_published_rmse_mixture", "best_published_rmse_stochvol"]]
    assert len(summary) == 48 and summary["n_failed"].sum() == 0
    assert summary.query("parameter == 'rho'")["bias"].abs().max() <= 0.025
    assert np.exp(np.log(summary["rmse"] / best.iloc[:, 0]).mean()) <= 0.60
    assert np.exp(np.log(summary["rmse"] / best.min(axis=1)).mean()) <= 0.83
    assert summary["coverage"].between(0.92, 0.98).all()


@pytest.mark.parametrize(("model", "errors"), [("sv", "slash"), ("asv", "vg"), ("asv", "skew_t")])
def test_each_law_is_recovered(model, errors):
    summary = svjax.study(model, {"sigma": 0.25}, errors=errors, T=1500, replications=128).summary
    assert "nu" in set(summary["parameter"]) and summary["n_failed"].sum() == 0
    assert (summary["bias"].abs() < 0.6 * summary["sd"]).all()
    assert (summary["coverage"] > 0.88).all()


@pytest.fixture(scope="module")
def benchmark(tmp_path_factory):
    out, estimators = tmp_path_factory.mktemp("recovery"), ["quadrature", {"name": "quadrature", "errors": "normal"}]
    return svjax.study(
        "asv", DRAWN, errors="t5", estimator=estimators, T=600, replications=300, recovery=True, out=out
    ), out


def test_each_replication_is_measured_against_its_own_truth(benchmark):
    study, _ = benchmark
    fits = study.estimates[study.estimates["assumed"].isna()]
    assert fits["true_rho"].nunique() == 300 and fits["true_rho"].between(-0.7, 0.4).all()
    assert fits["rho"].corr(fits["true_rho"]) > 0.8 and abs(fits["true_phi"].corr(fits["true_rho"])) < 0.2
    right, wrong = (row for _, row in study.summary.query("parameter == 'sigma'").iterrows())
    assert right["rmse"] == pytest.approx(np.sqrt(((fits["sigma"] - 0.3) ** 2).mean()))
    assert right["relative_rmse"] == pytest.approx(right["rmse"] / 0.3)
    assert wrong["rmse_ratio"] == pytest.approx(wrong["rmse"] / right["rmse"]) and wrong["rmse_ratio"] > 2
    assert right["path_rmse_smoothed"] < right["path_rmse_filtered"] < right["path_rmse_predicted"]
    assert list(study.summary.query("parameter == 'nu'")["assumed"].isna()) == [True]


def test_the_path_error_is_that_of_a_single_fit(benchmark):
    series = svjax.simulate("asv", DRAWN, errors="t5", T=600, replications=271).query("replication == 270")
    smoothed = svjax.fit(series["return"], estimator="quadrature", errors="t").volatility["smoothed"]
    expected = np.sqrt(((2 * np.log(smoothed / series["volatility"])) ** 2).mean())
    assert benchmark[0].estimates.loc[270, "path_rmse_smoothed"] == pytest.approx(expected, rel=0.01)


def test_the_benchmark_writes_its_tables_and_figures(benchmark):
    study, out = benchmark
    assert "Path RMSE" in (out / "tables.md").read_text() and study.summary["seconds_mcse"].notna().all()
    for name in ("true_against_estimated", "rmse_against_T", "accuracy_against_time"):
        assert (out / f"figures/{name}.png").read_bytes().startswith(b"\x89PNG") and (
            out / f"figures/{name}.pdf"
        ).exists()


def test_the_grid_runs_in_a_study_beside_the_quadrature():
    study = svjax.study("asv", {"sigma": 0.3}, estimator=["quadrature", "grid"], T=600, replications=3, recovery=True)
    rough, exact = (fits.reset_index() for _, fits in study.estimates.groupby("estimator", sort=False))
    assert (exact["grid_error"] < 0.003).all()
    for name in ("phi", "sigma", "rho", "path_rmse_smoothed"):
        np.testing.assert_allclose(exact[name], rough[name], atol=0.02)
