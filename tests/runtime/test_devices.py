"""No GPU is needed: its batch plan and its form of each kernel run on CPU devices, and are lowered for CUDA."""

import jax
import numpy as np
import pytest

from svjax.filters.particle import ParticleFilter
from svjax.inference import grids
from svjax.inference.fitter import starting_points
from svjax.inference.optimizers import OPTIMIZERS
from svjax.inference.pool import Pool, Search
from svjax.kernels.cuda import Cuda
from svjax.kernels.fusing import Fuser
from svjax.models.catalogue import MODELS
from svjax.models.laws import LAWS
from svjax.runtime import compiling
from svjax.runtime.batching import Batching, Resources, plan_batching
from svjax.runtime.compiling import Program, _thread, own_settings, program
from svjax.runtime.devices import on_cpu, placed_on
from svjax.runtime.routes import Route, Routing
from svjax.studies.batches import simulate_cell
from svjax.studies.design import Design
from svjax.studies.runner import batching_for, fit_runs
from svjax.studies.shards import Sharding
from targets import CudaOnCpu
from twins import simulate_asv

ONE, FOUR = jax.devices("cpu")[:1], jax.devices("cpu")[:4]
pytestmark = pytest.mark.skipif(len(FOUR) < 4, reason="needs JAX_NUM_CPU_DEVICES=4, as scripts/test gives this file")


def design(estimators, laws=("normal", "t5"), replications=50, **settings):
    jobs = [
        {
            "model": {"name": "asv", "phi": phi, "sigma": 0.3},
            "errors": law,
            "estimator": estimator,
            "T": 320,
            "initial": "stationary",
        }
        for phi in (0.9, 0.96)
        for law in laws
        for estimator in estimators
    ]
    return Design.from_config(
        {"jobs": jobs, "replications": replications, "seed": 1, "precision": "float32", "recovery": False} | settings
    )


def fits(design, devices, platform=None, **resources):
    parts, cells = [], list(design.cells)
    with placed_on(devices, platform):
        fit_runs(design, design.runs(), Resources(**resources), parts.append)
    parts.sort(key=lambda part: (cells.index(part.run.cell), part.run.replications.start))
    return np.concatenate([np.c_[part.fits.loglik, part.fits.values] for part in parts])


@pytest.fixture(autouse=True)
def threads_in_place_of_vectors(monkeypatch):
    usual = compiling.fuser_for
    monkeypatch.setattr(
        compiling, "fuser_for", lambda device: usual(device) if on_cpu() else Fuser(CudaOnCpu(), device)
    )


@pytest.fixture
def calls(monkeypatch):
    """Each call of a compiled program from here on."""
    seen, call = [], Program.__call__

    def recorded(self, *arguments):
        seen.append((self, jax.tree.map(lambda each: jax.ShapeDtypeStruct(each.shape, each.dtype), arguments)))
        return call(self, *arguments)

    monkeypatch.setattr(Program, "__call__", recorded)
    return seen


def for_cuda(function, arguments):
    allowed = [jax.export.DisabledSafetyCheck.custom_call("__gpu$xla.gpu.ptx")]
    return jax.export.export(function, platforms=["cuda"], disabled_checks=allowed)(*arguments)


def test_series_are_the_same_on_any_devices_in_any_batch():
    cell = list(design(["qml"]).cells)[1]
    usual = simulate_cell(cell, 1, range(70))
    for devices, platform, count in ((FOUR, None, 70), (FOUR, "gpu", 70), (ONE, "gpu", 3)):
        with placed_on(devices, platform):
            np.testing.assert_array_equal(simulate_cell(cell, 1, range(count)), np.array(usual)[:, :count])


def test_the_gpu_plan_packs_all_cells_into_one_program_and_gives_the_same_fits(calls):
    study = design([{"name": "mixture", "m": 2}])
    wide = fits(study, FOUR, "gpu", unroll=2)
    batches = [arguments[-2].shape for program, arguments in calls if program.name == "run_batch"]
    assert set(batches) == {(320, 200)}
    usual = fits(study, ONE)
    np.testing.assert_array_equal(wide, usual)


def test_a_gpus_batch_are_even_and_as_wide_as_the_jobs_share():
    study = design(["qml"], ["normal"], replications=600_000)
    with placed_on(FOUR, "gpu"):
        plans = [
            batching_for(study, next(iter(study.cells)), Resources(), Sharding(shards, "replication").runs(study, 0))
            for shards in (1, 8)
        ]
        assert plan_batching(10**7, 10**6, Resources()).lanes * 10**6 < 2**31
    assert plans == [Batching(lanes, 4 * lanes, 4) for lanes in (100_000, 37_500)]


@pytest.mark.parametrize("shards", [1, 8])
def test_under_the_gpu_plan_the_lanes_of_a_pass_are_useful(shards):
    study = design([{"name": "mixture", "m": 2}], replications=800)
    share, parts = Sharding(shards, "replication").runs(study, 0), []
    with placed_on(ONE, "gpu"), Routing().active() as routing:
        fit_runs(study, share, Resources(), parts.append, share)
    counts = routing.take_counts()
    assert counts["useful"] == sum(part.fits.passes.sum() for part in parts) > 0.8 * counts["run"]


def test_a_gpu_gives_the_posteriors_of_a_cpu_and_their_intervals_too():
    study = design(
        [{"name": "bayes", "prior": "realistic", "sampler": sampler} for sampler in ("auto", "metropolis")],
        ["normal"],
        3,
    )
    found = {}
    for platform in (None, "gpu"):
        parts = []
        with placed_on(ONE, platform):
            fit_runs(study, study.runs(), Resources(), parts.append)
        parts.sort(key=lambda part: (part.estimator.sampler, part.run.cell.truth, part.run.replications.start))
        samples = [sample for part in parts for sample in part.fits.samples]
        assert all(("interval" in vars(sample)) == bool(platform) for sample in samples)
        found[platform] = [np.vstack([sample.mean, sample.sd, sample.interval]) for sample in samples]
    np.testing.assert_allclose(found["gpu"], found[None], rtol=1e-3, atol=1e-4)


def test_every_kernel_lowers_for_cuda(monkeypatch):
    lowered = {}

    def lower_only(self, *arguments):
        """Lower, and answer with ones, which is far quicker than compiling."""
        with own_settings(), placed_on(FOUR, "gpu"), Fuser(Cuda()).active():
            function = self.jitted(tuple(FOUR if self._divides(arguments, 4) else ONE))
            exported = for_cuda(function, arguments)
            _thread.route = Route(self.name, "", "fused", "")
            lowered[self.name] = lowered.get(self.name, 0) + 1
            return exported.out_tree.unflatten([np.ones(each.shape, each.dtype) for each in exported.out_avals])

    monkeypatch.setattr(Program, "__call__", lower_only)
    returns = simulate_asv(0, 320)[:, None].repeat(8, 1)
    cases = [
        ("mixture", "normal", "lbfgs"),
        ("qml", "slash", "adam"),
        ("grid", "t", "bhhh"),
        *(("quadrature", law, "bhhh") for law in LAWS),
    ]
    for name, law, optimizer in cases:
        study = design([name], [law])
        cell, estimator = study.pairs()[0]
        method, constants = study.method(cell, estimator), {}
        values = np.array([[each.default for each in method.parameters]])
        simulate_cell(cell, 1, range(8))
        method.loglik(values[0], returns[:, 0])
        method.log_variance((0.5,), values, returns[:, :1])
        likelihood = method.likelihood
        if name == "grid":
            likelihood, constants = grids.Grid(-4, 4, 48).likelihood(likelihood), grids.Grid(-4, 4, 48).constants()
        else:
            program(starting_points, likelihood)(method.rules(), returns, {})
        lanes = 1 if name == "grid" else 8
        pool = Pool(Search(likelihood, OPTIMIZERS[optimizer], 1, "float32", lanes // 2 or 1), method.rules(constants))
        next(pool.add(method.working(values).T.repeat(lanes, 1), returns[:, :lanes], np.arange(lanes)))

    particles, truth = (
        ParticleFilter(MODELS["asv"], LAWS["normal"], 50),
        {each.name: np.float64(each.default) for each in MODELS["asv"].parameters},
    )
    program(ParticleFilter.loglik, particles)(truth, returns[:, 0], jax.random.split(jax.random.key(0)))
    program(ParticleFilter.quantiles, particles)(truth, returns[:, 0], jax.random.key(0), np.array([0.5]))
    assert lowered["run_batch"] == lowered["simulate_paths"] == len(cases)
    assert {
        "starting_points",
        "total",
        "normal_quantiles",
        "grid_probabilities",
        "_extent",
        "loglik",
        "quantiles",
    } <= set(lowered)


@pytest.mark.parametrize(
    ("model", "estimator"),
    [
        ("rsv", {"name": "bayes", "prior": "realistic", "ess": 300}),
        ("sv", {"name": "gibbs", "sampler": "omori", "prior": "realistic", "burnin": 50, "max_draws": 3200}),
        ("almsv", {"name": "mixture", "m": 2, "K": 5}),
    ],
)
def test_samplers_and_long_memory_run_in_their_gpu_form_and_lower_for_cuda(model, estimator, calls):
    job = {"model": model, "errors": "normal", "estimator": estimator, "T": 100, "initial": "auto"}
    study = design([], jobs=[job], replications=8)
    found, (cell, chosen) = fits(study, FOUR, "gpu"), study.pairs()[0]
    for called, arguments in dict(calls).items():
        with own_settings(), placed_on(FOUR, "gpu"), Fuser(Cuda()).active():
            function = called.jitted(tuple(FOUR if called._divides(arguments, 4) else ONE))
            module = for_cuda(function, arguments).mlir_module()
        assert "xla.gpu.ptx" in module or called.name == "_choose", called.name

    # Each series got its own result: its log-likelihood is that of those estimates, in the CPU's form.
    method, series = study.method(cell, chosen), simulate_cell(cell, 1, range(8))[0]
    assert [method.loglik(row[1:], own) for row, own in zip(found, series, strict=True)] == pytest.approx(
        found[:, 0], abs=0.01
    )
    assert len(np.unique(found[:, 1])) > 4


@pytest.mark.skipif(jax.default_backend() == "gpu", reason="there is a GPU")
def test_asking_for_an_absent_gpu_says_how_to_install_it(cli, tmp_path):
    for command in (["study"], ["bench"], ["fit", "sp500"]):
        status, _, error = cli(*command, "devices=gpu")
        assert status == 2 and "jax[cuda13]" in error and not list(tmp_path.iterdir())
