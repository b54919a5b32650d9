"""Adaptive importance sampling, from the Laplace approximation."""

import math
from dataclasses import replace

import numpy as np

from svjax.inference.sample import Sample, statistics
from svjax.sampling.target import TILE, Asking, StudentT, Target

_CHAINS = 4


def importance_sample(
    target: Target, generator: np.random.Generator, wanted_ess: float, most: int
) -> Asking[tuple[Sample, StudentT]]:
    """Draw in rounds, each from a t fitted to all before it. Gives the last such t too."""
    proposal, count = target.laplace(), 2 * TILE
    rounds: list[tuple[StudentT, int]] = []
    points, values = np.empty((0, len(target.free))), np.empty((0, len(target.mode)))
    log_targets, log_weights = np.empty((2, 0))
    while True:
        fresh = proposal.draw(generator, count)
        found, fresh_values = yield from target.log_density(fresh)
        rounds.append((proposal, count))
        # A draw is weighed against its own round's t alone. A later t was fitted to it, and would hide a tail.
        # Later rounds count for more, as their t is the better.
        log_weights = np.r_[log_weights, found - proposal.log_density(fresh) + math.log(len(rounds))]
        points, values, log_targets = (
            np.vstack([points, fresh]),
            np.vstack([values, fresh_values]),
            np.r_[log_targets, found],
        )
        sample = Sample(values[None], "importance", weights := _normalised(log_weights))

        # For the next t, the steadier weights against all rounds do no harm (Cornuet, Marin, Mira and Robert, 2012).
        log_mixture = np.logaddexp.reduce([each.log_density(points) + math.log(size) for each, size in rounds])
        proposal = proposal.refitted(points, _normalised(log_targets - log_mixture))
        if (shortfall := sample.shortfall(wanted_ess)) <= 1 or len(points) >= most:
            sample = replace(sample, pareto_k=pareto_k(weights))
            if (shortfall := sample.shortfall(wanted_ess)) <= 1 or len(points) >= most:
                return sample, proposal
        count = TILE * math.ceil(min(len(points) * min(shortfall - 1, 1), most - len(points)) / TILE)


def _normalised(log_weights: np.ndarray) -> np.ndarray:
    log_weights = np.maximum(log_weights, -1e300)
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.sum()


def pareto_k(weights: np.ndarray) -> float:
    with np.errstate(all="ignore"):
        found = float(statistics().pareto_khat(weights[None] / weights.max(), r_eff=1.0, tail="right"))
    return found if math.isfinite(found) else math.inf


def as_chains(sample: Sample, generator: np.random.Generator) -> Sample:
    """Independence Metropolis chains that take the weighted draws as their proposals, at no further cost."""
    rows, weights = sample.pooled
    proposals = generator.permutation(len(rows)).reshape(-1, _CHAINS)
    states, visited = generator.choice(len(rows), _CHAINS, p=weights), []
    for proposed, uniforms in zip(proposals, generator.random(proposals.shape), strict=True):
        states = np.where(uniforms * weights[states] < weights[proposed], proposed, states)
        visited.append(states)
    return Sample(rows[np.transpose(visited)], sample.sampler, pareto_k=sample.pareto_k)
