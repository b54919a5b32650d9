"""svjax goes on, with the same results, without each thing that it leans on and JAX does not promise."""

import sys

import jax
import numpy as np
import pytest

import svjax
from svjax.api.choosing import choose_method
from svjax.inference import tangents
from svjax.inference.scores import evaluate
from svjax.kernels.cpu import Cpu
from svjax.runtime import routes
from svjax.runtime.cache import PROGRAM_CACHE
from svjax.runtime.compiling import Program
from twins import simulate_asv

LIKELIHOOD = choose_method("sv", "qml", "normal", "float64")[1].likelihood


def a_pass():
    found = Program(evaluate, (LIKELIHOOD,))(np.array([[1.0], [-1], [-8]]), {}, simulate_asv(1, 50)[:, None])
    return np.concatenate([np.ravel(each) for each in found])


@pytest.fixture(scope="module")
def expected():
    return a_pass()


def broken(*arguments, **options):
    raise AttributeError("gone")


@pytest.mark.parametrize(
    "remove",
    [
        lambda patch: patch.setitem(sys.modules, "jax.experimental.serialize_executable", None),
        lambda patch: patch.setattr(jax.stages.Compiled, "memory_analysis", broken),
        lambda patch: patch.delattr(jax, "threefry_partitionable", raising=False),
        lambda patch: patch.setattr(tangents, "bind", broken),
    ],
)
def test_without_an_aid(remove, expected, monkeypatch, tmp_path):
    monkeypatch.setenv(PROGRAM_CACHE, str(tmp_path))
    remove(monkeypatch)
    np.testing.assert_allclose(a_pass(), expected, rtol=1e-9)


@pytest.mark.parametrize(
    "remove",
    [
        lambda patch: patch.setattr(jax.custom_batching, "custom_vmap", broken),
        lambda patch: patch.setattr(Cpu, "machine", broken) or patch.setattr(Cpu, "object_file", broken),
    ],
)
def test_without_kernels(remove, expected, monkeypatch):
    monkeypatch.setattr(routes, "_warned", set())
    remove(monkeypatch)
    with pytest.warns(svjax.SvjaxWarning, match="plain scan takes its place"):
        np.testing.assert_allclose(a_pass(), expected, rtol=1e-9)
