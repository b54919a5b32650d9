"""The check on first use, with faults planted in the compiler."""

import warnings

import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from svjax import SvjaxError, SvjaxWarning
from svjax.kernels import checking, cpu, llvm, primitives
from svjax.kernels.cuda import Cuda
from svjax.kernels.fusing import Fuser, fused
from svjax.runtime import compiling, routes
from svjax.runtime.cache import PROGRAM_CACHE
from svjax.runtime.compiling import Program
from svjax.runtime.routes import Routing

X = np.random.default_rng(0).normal(size=(50, 20))


def smoothed(weight, x):
    def step(state, value):
        return jnp.exp(-state * state) * weight + jnp.where(jnp.isnan(value), 0, value), state

    return fused("smoothing", lambda x: lax.scan(step, x[0], x)[1], x)


@pytest.fixture(autouse=True)
def new_process(monkeypatch, tmp_path):
    monkeypatch.setenv(PROGRAM_CACHE, str(tmp_path))
    monkeypatch.setattr(checking, "_verdicts", {})
    monkeypatch.setattr(routes, "_warned", set())


def on_a_cpu_for_cuda(device):
    return Fuser(Cuda(), device)


FAULTS = {
    "a wrong exp": (lambda patch: patch.setitem(primitives.ENTRYWISE, "exp", lambda x: 1 + x), "differ"),
    "NaN assumed away": (lambda patch: patch.setitem(llvm._INSTRUCTIONS, "ne", ("fcmp one",) * 3), "differ"),
    "a ragged end left out": (
        lambda patch: patch.setattr(cpu, "_VECTORS", cpu._VECTORS.replace("%following, %lanes", "%following, %latest")),
        "differ",
    ),
    "broken IR": (lambda patch: patch.setitem(llvm._INSTRUCTIONS, "mul", ("times",) * 3), "did not compile"),
    "a target that XLA lacks": (lambda patch: patch.setattr(compiling, "fuser_for", on_a_cpu_for_cuda), "did not run"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_faulty_kernel_gives_one_warning_and_the_right_result(fault, monkeypatch):
    plant, words = FAULTS[fault]
    plant(monkeypatch)
    with warnings.catch_warnings(record=True) as caught, Routing().active() as routing:
        warnings.simplefilter("always")
        found = [Program(smoothed, (weight,))(X) for weight in (0.5, 0.7)]
    (warning,) = caught
    assert warning.category is SvjaxWarning and words in str(warning.message) and "kernel=xla" in str(warning.message)
    assert [(each["path"], words in each["reason"]) for each in routing.programs()] == [("xla", True)]
    with Routing("xla").active():
        np.testing.assert_array_equal(found[0], Program(smoothed, (0.5,))(X))
    with Routing("fused").active(), pytest.raises(SvjaxError, match=words):
        Program(smoothed, (0.5,))(X)


def test_a_verdict_is_remembered_by_a_later_process_unless_it_was_cut_short(monkeypatch, tmp_path):
    checks, verdict = [], checking._verdict
    monkeypatch.setattr(checking, "_verdict", lambda *given: checks.append(1) or verdict(*given))
    for lanes, expected in ((20, 1), (19, 1), (18, 2)):
        checking._verdicts.clear()
        Program(smoothed, (0.5,))(X[:, :lanes])
        assert len(checks) == expected
        if lanes == 19:
            next(tmp_path.glob("*.verdict")).write_text("pas")
