import os
import subprocess
import sys

import numpy as np
import pytest

import svjax
from svjax.api.choosing import choose_method
from svjax.filters.likelihood import Likelihood
from svjax.kernels.cpu import Cpu
from svjax.models.laws.normal import StandardNormal
from svjax.runtime import cache, executables
from svjax.runtime.cache import PROGRAM_CACHE
from svjax.runtime.compiling import Program
from twins import simulate_asv

RETURNS = simulate_asv(1, 50)[:, None]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv(PROGRAM_CACHE, str(tmp_path))
    return tmp_path


def likelihood(model="sv", estimator="qml", errors="normal"):
    return choose_method(model, estimator, errors, "float64")[1].likelihood


def in_a_new_program(likelihood):
    return np.asarray(Program(Likelihood.total, (likelihood,))(np.array([[1.0], [-1], [-8]]), {}, RETURNS))


def test_a_kept_program_is_not_traced_again_and_a_damaged_one_is_replaced(folder, monkeypatch):
    expected = in_a_new_program(likelihood())
    (kept,) = folder.glob("*.program")
    kept.write_bytes(kept.read_bytes()[:-100])
    assert in_a_new_program(likelihood()) == expected
    monkeypatch.setattr(Program, "jitted", None)
    assert in_a_new_program(likelihood()) == expected


def test_whatever_changes_a_program_changes_its_place():
    models = ["sv", "asv", "lmsv", *({"name": "lmsv", key: 1} for key in "pq"), "thsv", {"name": "thsv", "regimes": 1}]
    priors = ({"name": "bayes", "priors": {"phi": text}} for text in ("beta(2,2)", "beta(2,3)", "beta(2,3) on (0,1)"))
    estimators = [
        "qml",
        {"name": "quadrature", "nodes": 7},
        *({"name": "mixture", "sign_lag": k} for k in (0, 1)),
        *priors,
    ]
    variants = [likelihood(each, "quadrature") for each in models] + [likelihood("asv", each) for each in estimators]
    variants += [likelihood(errors="t"), *(likelihood("lmsv", {"name": "mixture", "K": lags}) for lags in (5, 6))]
    assert len({executables.place_of(Likelihood.total, each) for each in variants} - {None}) == len(variants)


def test_a_program_made_for_another_processor_is_never_loaded(monkeypatch):
    own = executables.place_of(Likelihood.total, likelihood())
    monkeypatch.setattr(Cpu, "host", lambda: Cpu("x86_64-unknown-linux-gnu", "haswell"))
    monkeypatch.setattr(executables, "_installation", executables._installation.__wrapped__)
    assert executables.place_of(Likelihood.total, likelihood()) != own


def test_another_process_finds_the_same_programs(tmp_path):
    code = """
from svjax.api.choosing import choose_method
from svjax.runtime.executables import place_of
for model in ("asv", "gjr", "thsv", "almsv", {"name": "rsv", "factors": 2, "jumps": True}):
    print(place_of(choose_method(model, "bayes", "t", "float64")[1].likelihood).name)
print(place_of(choose_method("almsv", "mixture", "normal", "float64")[1].likelihood).name)
"""
    environment = {key: value for key, value in os.environ.items() if not key.startswith("JAX_")}
    environment[cache.PROGRAM_CACHE] = str(tmp_path)
    first, second = (subprocess.check_output([sys.executable, "-c", code], env=environment) for _ in range(2))
    assert first == second and len(set(first.split())) == 6


def test_a_users_changed_code_is_never_served_the_old_program():
    class Own(StandardNormal):
        name, shift = "own", 0

        def log_density(self, coefficients, x):
            return super().log_density(coefficients, x) + self.shift

    first = in_a_new_program(likelihood("sv", "quadrature", Own()))
    Own.shift = 1
    with pytest.warns(svjax.SvjaxWarning, match="integrates to 2.718"):
        changed = likelihood("sv", "quadrature", Own())
    assert in_a_new_program(changed) == pytest.approx(first + len(RETURNS))
