"""The sturdier sampler: chains that mix random-walk steps of many lengths with independent proposals."""

import math

import numpy as np

from svjax.inference.sample import Sample
from svjax.sampling.target import TILE, Asking, StudentT, Target

CHAINS = 16
_WARM_UP = (16, 32, 64)
"""Passes, after each run of which the proposal is fitted again."""
_FEWEST_PASSES = 32


class _Chains:
    def __init__(self, target: Target, generator: np.random.Generator, start: np.ndarray) -> None:
        self._target, self._generator = target, generator
        self._points, self._log_densities = start, np.full(CHAINS, -np.inf)
        self._values = np.zeros((CHAINS, len(target.mode)))

    def run(self, proposal: StudentT, passes: int) -> Asking[tuple[np.ndarray, np.ndarray]]:
        """The points and the values, by chain and draw. A pass is one walk and three independent proposals."""
        generator, points, values = self._generator, [], []
        for _ in range(passes):
            tried = proposal.draw(generator, TILE).reshape(-1, *self._points.shape)
            lengths = np.exp(generator.uniform(-2, 0.7, (CHAINS, 1))) * 2 / math.sqrt(len(proposal.centre))
            tried[0] = self._points + lengths * (tried[0] - proposal.centre)
            found, tried_values = yield from self._target.log_density(tried.reshape(TILE, -1))
            found, tried_values = found.reshape(-1, CHAINS), tried_values.reshape(len(tried), CHAINS, -1)
            for step, threshold in enumerate(-generator.exponential(size=found.shape)):
                if step:
                    threshold += proposal.log_density(tried[step]) - proposal.log_density(self._points)
                accepted = found[step] >= self._log_densities + threshold
                self._points = np.where(accepted[:, None], tried[step], self._points)
                self._values = np.where(accepted[:, None], tried_values[step], self._values)
                self._log_densities = np.where(accepted, found[step], self._log_densities)
                points.append(self._points)
                values.append(self._values)
        return np.stack(points, 1), np.stack(values, 1)


def metropolis_sample(
    target: Target, generator: np.random.Generator, proposal: StudentT, wanted_ess: float, most: int
) -> Asking[Sample]:
    chains = _Chains(target, generator, proposal.draw(generator, CHAINS))
    for passes in _WARM_UP:
        points = (yield from chains.run(proposal, passes))[0]
        settled = points[:, points.shape[1] // 2 :].reshape(-1, points.shape[-1])
        proposal = proposal.refitted(settled, np.full(len(settled), 1 / len(settled)))

    values, passes = np.empty((CHAINS, 0, len(target.mode))), _FEWEST_PASSES
    while True:
        values = np.concatenate([values, (yield from chains.run(proposal, passes))[1]], axis=1)
        sample, drawn = Sample(values, "metropolis"), values[..., 0].size
        if (shortfall := sample.shortfall(wanted_ess)) <= 1 or drawn >= most:
            return sample
        passes = math.ceil(min(drawn * min(1.1 * shortfall - 1, 1), most - drawn) / TILE)
