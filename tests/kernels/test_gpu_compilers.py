"""Each family through XLA's GPU compiler and ptxas. `.ci/run` asks for these, which take 1 GB and some minutes."""

import re
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
pytestmark = pytest.mark.slow
DAYS = 400


def compile_for_gpu(out, words):
    command = [ROOT / "scripts" / "compile-for-gpu", out, *words.split()]
    return subprocess.run(command, cwd=ROOT, capture_output=True, text=True)


def longest_host_loop(out):
    programs = [each.read_text() for each in out.glob("*.hlo")]
    assert len(programs) >= 6
    return max(map(int, re.findall(r'known_trip_count":\{"n":"(\d+)', "".join(programs))), default=0)


def test_no_kernel_of_the_tables_spills_in_float32(tmp_path):
    done = compile_for_gpu(tmp_path, "experiment=asv_tables")
    assert done.returncode == 0, done.stdout + done.stderr
    assert longest_host_loop(tmp_path) == 0
    single = [each for each in re.split(r"(?m)^\d\d_", done.stdout) if "in float64" not in each]
    assert sum("the derivative pass: sm_80" in each for each in single) == 2
    assert set(re.findall(r"(\d+) bytes spilled", "".join(single))) == {"0"}


@pytest.mark.parametrize(
    "words",
    [
        "-m model=almsv estimator=mixture,quadrature estimator.m=2",
        "-m errors=normal,skew_t,slash,vg estimator.nodes=3",
        "estimator=qml errors=t recovery=true precision=float64",
        "model=rsv",
        "model=thsv errors=t",
        "-m model=garch,gjr,egarch,riskmetrics errors=t",
        "model=examples/own_parts.py:SizeEffect errors=examples/own_parts.py:Logistic",
        "estimator=bayes",
        "experiments/additions/regressors.csv model.mean=ar1 model.in_mean=true model.jumps=true model.factors=2 "
        "mean_regressors=x variance_regressors=x",
        "-m model=gjr model.mean=ar1 errors=ged",
    ],
)
def test_no_program_leaves_the_days_to_the_host(words, tmp_path):
    done = compile_for_gpu(tmp_path, f"{words} T={DAYS} batch=8 kernel=fused")
    assert done.returncode == 0, done.stdout + done.stderr
    assert longest_host_loop(tmp_path) < DAYS / 10
    assert all(".entry svjax_" in each.read_text() for each in tmp_path.glob("*.ptx")) and list(tmp_path.glob("*.ptx"))


def test_the_plain_scan_shows_its_host_loop_and_a_refusal_fails(tmp_path):
    done = compile_for_gpu(tmp_path, f"model=garch T={DAYS} kernel=xla")
    assert done.returncode == 0 and f"a host loop of {DAYS} turns" in done.stdout
    assert longest_host_loop(tmp_path) == DAYS and not list(tmp_path.glob("*.ptx"))
    done = compile_for_gpu(tmp_path, f"estimator=grid T={DAYS} batch=8 kernel=fused")
    assert done.returncode != 0 and "grid filter" in done.stderr
