import json

import jax
import numpy as np
import pandas as pd
import pytest

import svjax
from twins import mixture_terms

SMALL = {"T": 500, "estimator": "mixture", "m": 2}
COLUMNS = ["status", "loglik", "phi", "sigma", "alpha", "rho", "se_phi"]


@pytest.fixture(scope="module")
def sweep(tmp_path_factory):
    out = tmp_path_factory.mktemp("sweep")
    settings = SMALL | {"m": [1, 2], "errors": ["normal", "t5"], "replications": 150}
    return svjax.study("asv", {"phi": [0.9, 0.97]}, **settings, out=out), out


def test_files_hold_every_fit_and_the_summary_follows_from_them(sweep):
    study, out = sweep
    estimates, summary = pd.read_parquet(out / "estimates.parquet"), pd.read_csv(out / "summary.csv")
    assert len(estimates) == len(estimates.drop_duplicates(["true_phi", "errors", "m", "replication"])) == 1200
    assert len(summary) == 4 * 2 * 4
    for row in summary.itertuples():
        own = estimates.query(f"true_phi == {row.true_phi} and errors == '{row.errors}' and m == {row.m}")
        errors = own[own["status"].isin(["converged", "boundary"])][row.parameter] - getattr(
            row, f"true_{row.parameter}"
        )
        assert (row.n, row.n_failed) == (len(errors), 150 - len(errors))
        assert (row.bias, row.sd, row.rmse) == pytest.approx((errors.mean(), errors.std(), np.sqrt((errors**2).mean())))
    manifest = json.loads((out / "manifest.json").read_text())
    assert manifest["seed"] == 1 and manifest["format_version"] == 1
    assert manifest["statuses"] == study.estimates["status"].value_counts().to_dict()


def test_every_estimator_sees_the_series_that_simulate_gives(sweep):
    series = svjax.simulate("asv", {"phi": 0.97}, errors="t5", T=500, replications=141)
    returns = series.query("replication == 140")["return"].to_numpy()
    fits = sweep[0].estimates.query("true_phi == 0.97 and errors == 't5' and replication == 140")
    assert len(fits) == 2
    for _, fit in fits.iterrows():
        assert mixture_terms(returns, fit, fit["m"], 0).sum() == pytest.approx(fit["loglik"], abs=1e-3)


def test_a_cell_does_not_depend_on_the_rest_of_the_sweep(sweep):
    alone = svjax.study("asv", {"phi": 0.97}, errors="t5", replications=20, **SMALL).estimates
    within = sweep[0].estimates.query("true_phi == 0.97 and errors == 't5' and m == 2 and replication < 20")
    pd.testing.assert_frame_equal(alone[COLUMNS], within[COLUMNS].reset_index(drop=True), check_exact=True)


def test_another_batch_size_gives_the_same_fits(sweep):
    other = svjax.study("asv", {"phi": 0.97}, errors="t5", replications=150, batch=48, **SMALL).estimates
    usual = sweep[0].estimates.query("true_phi == 0.97 and errors == 't5' and m == 2")
    np.testing.assert_allclose(other["loglik"], usual["loglik"], atol=5e-3, rtol=0)


def test_failed_fits_are_kept_and_counted():
    # A log-variance this wild overflows float32 in some series.
    study = svjax.study("asv", {"phi": 0.999, "sigma": 8}, replications=12, **SMALL)
    failed = ~study.estimates["status"].isin(["converged", "boundary"])
    assert len(failed) == 12 and failed.any()
    assert (study.summary["n_failed"] == failed.sum()).all()
    assert (study.summary["n"] == 12 - failed.sum()).all()


def test_the_callers_jax_settings_neither_change_nor_matter(sweep):
    with jax.threefry_partitionable(False), jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        study = svjax.study("asv", {"phi": 0.9}, replications=2, **SMALL | {"T": 499})
        assert jax.config.jax_numpy_rank_promotion == "raise"
    assert not jax.config.jax_enable_x64
    assert study.estimates["loglik"].notna().all()


def test_earlier_results_are_not_overwritten(sweep):
    with pytest.raises(svjax.SvjaxError, match="out=DIR"):
        svjax.study(replications=3, seed=2, out=sweep[1], **SMALL)
