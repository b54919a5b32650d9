"""The checks on the device against ArviZ's, which a `Sample` calls."""

import jax
import numpy as np
import pytest
from scipy import signal, stats

import svjax
from svjax.api.choosing import choose_method
from svjax.inference.sample import Sample, statistics
from svjax.runtime.compiling import own_settings
from svjax.sampling.diagnostics import SplitChains, pareto_k
from svjax.sampling.proposal import Proposal


@pytest.mark.parametrize(("count", "freedom"), [(128, 3), (640, 1.2), (3008, 2), (1024, 30)])
def test_the_pareto_shape(count, freedom):
    weights = np.abs(np.random.default_rng(count).standard_t(freedom, count))
    weights /= weights.max()
    with own_settings():
        found = jax.jit(pareto_k)(np.r_[np.log(weights), np.full(3008 - count, -np.inf)], count)
    assert found == pytest.approx(statistics().pareto_khat(weights[None], r_eff=1.0, tail="right"), abs=1e-4)


@pytest.mark.parametrize("length", [64, 151, 200])
def test_the_effective_size_and_rhat_of_chains_with_repeats(length):
    generator = np.random.default_rng(length)
    noise = generator.normal(size=(3, 200, 16))
    chains = np.stack(
        [signal.lfilter([1], [1, -phi], x, axis=0) for phi, x in zip((-0.3, 0.6, 0.97), noise, strict=True)], 1
    )
    chains[:, 1] = np.round(chains[:, 1] * np.linspace(0.5, 2, 16), 1)
    expected = Sample(chains[: length // 2 * 2].transpose(2, 0, 1), "")

    def both(chains, length):
        split = SplitChains.of(chains, length)
        return split.effective_size(), split.rhat()

    with own_settings():
        ess, rhat = jax.jit(both)(chains, length)
    np.testing.assert_allclose(ess, expected.ess, rtol=1e-8)
    np.testing.assert_allclose(rhat, expected.rhat, rtol=1e-4)


def test_a_proposal_draws_from_its_own_density():
    centre, scale = np.array([1.0, -2, 0]), np.array([[2, 0.9, 0], [0.9, 1, 0.3], [0, 0.3, 0.5]])

    def drawn(words):
        proposal = Proposal.of(centre, scale)
        return (points := proposal.draw(words, 200_000)), proposal.log_density(points)

    with own_settings():
        points, log_densities = map(np.asarray, jax.jit(drawn)(np.array([1, 2], np.uint32)))
    weights = np.exp(stats.multivariate_normal(centre + 1, 3 * np.eye(3)).logpdf(points.T) - log_densities)
    np.testing.assert_allclose(np.average(points, 1, weights), centre + 1, atol=0.05)
    np.testing.assert_allclose(np.cov(points, aweights=weights), 3 * np.eye(3), atol=0.15)


@pytest.mark.parametrize("settings", [{"sampler": "importance"}, {"sampler": "metropolis", "ess": 20}])
def test_the_figures_of_the_device_are_those_of_its_draws(settings):
    method = choose_method("sv", {"name": "bayes", "fixed": {"sigma": 0.2}, **settings}, "normal", "float32")[1]
    (sample,) = method.fit_one(svjax.simulate("sv", T=200)["return"].to_numpy()).samples
    twin = Sample(sample.values, sample.sampler, sample.weights)
    for name in ("mean", "sd", "ess", "rhat"):
        np.testing.assert_allclose(vars(sample)[name], getattr(twin, name), rtol=1e-4)
