import json
import shutil
from pathlib import Path

import pytest

from svjax.bench import kernels, tables
from svjax.bench.baseline import Baseline, LongMemoryBaseline
from svjax.bench.entries import table_estimators
from svjax.bench.processes import time_command
from twins import mixture_terms, simulate_asv, truncated_mixture

pytestmark = pytest.mark.skipif(shutil.which("cc") is None, reason="the baseline needs a C compiler")


@pytest.mark.parametrize("sign_lag", [0, 1])
def test_the_baseline_computes_the_same_likelihood(sign_lag):
    returns = simulate_asv(5, 300)
    params = {"phi": 0.9, "sigma": 0.2, "alpha": -8, "rho": -0.4, "mu_2": -2, "s_1": 1, "s_2": 2.5}
    expected = mixture_terms(returns, params, 2, sign_lag).sum()
    assert Baseline().loglik(returns, params, 2, sign_lag) == pytest.approx(expected, abs=1e-9)


def test_the_long_memory_baseline_computes_the_same_likelihood():
    returns = simulate_asv(5, 300)
    params = {"d": 0.7, "sigma": 0.3, "alpha": -8, "rho": -0.4, "mu_2": -2, "s_1": 1, "s_2": 2.5}
    expected = truncated_mixture(returns, params, 2, 1, 75, smooth=False)[0].sum()
    assert LongMemoryBaseline().loglik(returns, params, 2, 1) == pytest.approx(expected, abs=1e-9)


@pytest.mark.slow
def test_bench_reports_both_sides_and_svjax_reaches_the_baselines_optima(cli, monkeypatch):
    # The timed processes only resolve their settings: other tests run these commands.
    monkeypatch.setattr(tables, "time_command", lambda words, cache: time_command([*words, "--cfg"], cache))
    assert cli("bench", "parts=tables", "replications=4", "sample=2", "rounds=1", "out=.")[0] == 0
    result = json.loads(Path("bench.json").read_text())
    assert result["whole_command"]["fits"] == 96
    assert [(row["path"], row["agree"]) for row in result["kernels"]] == [("fused", True)] * 4
    for row in result["batched"][:2]:
        assert (row["series_compared"], row["share_near_baseline_optimum"]) == (24, 1)


def test_bench_fails_where_the_two_kernels_disagree_and_keeps_its_figures(cli, monkeypatch):
    monkeypatch.setattr(kernels, "AGREEMENT", 1e-12)
    monkeypatch.setattr(kernels, "table_estimators", lambda design: dict([*table_estimators(design).items()][:1]))
    status, _, error = cli("bench", "parts=kernels", "out=.")
    (row,) = json.loads(Path("bench.json").read_text())["kernels"]
    assert status == 2 and "kernel=xla" in error and not row["agree"] and 0 < row["largest_loglik_gap"] < 0.01


def test_a_commands_peak_memory_is_its_own(tmp_path):
    held = b"x" * 400_000_000
    assert time_command(["--version"], str(tmp_path)).peak_megabytes < len(held) / 1e6 / 4


def test_a_missing_compiler_is_named(cli, monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")
    status, _, error = cli("bench")
    assert status == 2 and "set CC" in error
