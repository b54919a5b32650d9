import functools
import gc
import os
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# As the command does, since most of the tests' time is compilation. test_devices.py runs under XLA's defaults.
if "JAX_NUM_CPU_DEVICES" not in os.environ:
    os.environ.setdefault("XLA_FLAGS", "--xla_backend_extra_options=xla_cpu_disable_loop_unrolling=true")

import pytest
from hypothesis import settings

import svjax
from svjax.cli.main import main
from svjax.runtime import compiling

gc.set_threshold(200_000, 50, 100)  # also as the command does
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=10, database=None)
settings.load_profile("seeded")


_unoptimised_programs = functools.cache(compiling.Program)


@pytest.fixture(autouse=True)
def compile_brief_tests_quickly(request):
    """No other test gets their slow code."""
    with pytest.MonkeyPatch.context() as patch:
        if request.node.get_closest_marker("brief"):
            patch.setitem(compiling.CPU_OPTIONS, "xla_backend_optimization_level", 0)
            patch.setattr(compiling, "_program", _unoptimised_programs)
        yield


@pytest.fixture(scope="session")
def r2500():
    """The series on which the peers' values were computed."""
    return svjax.read_returns("sp500", first=2500, demean=True)


@pytest.fixture(scope="session")
def markets():
    folder = Path(__file__).parents[2] / "shared" / "data" / "markets"
    if not folder.is_dir():
        pytest.skip("needs vendor prices, which cannot be shipped, in ../shared/data/markets")
    return folder


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run a command in an empty folder, and give its status, output and error output."""
    monkeypatch.chdir(tmp_path)

    def run(*words):
        status = main([str(word) for word in words])
        return status, *capsys.readouterr()

    return run
