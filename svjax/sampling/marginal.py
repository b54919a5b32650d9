"""`estimator=bayes`: the posterior of the parameters alone, with h integrated out by a filter."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import jax.numpy as jnp
import numpy as np

from svjax.filters.grid import GridFilter
from svjax.filters.likelihood import Likelihood
from svjax.inference.grids import better_grid, settled_grid
from svjax.inference.sample import Sample
from svjax.runtime.batching import Batching
from svjax.runtime.compiling import FIRST, SECOND, lanewise, program
from svjax.runtime.devices import on_cpu
from svjax.runtime.shapes import Days, Lanes, Vectors
from svjax.sampling.importance import as_chains, importance_sample
from svjax.sampling.method import BATCH_ESS, PosteriorMethod
from svjax.sampling.metropolis import metropolis_sample
from svjax.sampling.target import TILE, Asking, Target, answered

SAMPLERS = ("auto", "importance", "metropolis")
_FULL_ESS, _EXACT_ESS = 2000, 300
_PATIENCE = 20
"""Draws for each effective one that is wanted, after which the weights are given up."""


@dataclass(frozen=True, kw_only=True)
class MarginalMethod(PosteriorMethod):
    sampler: str
    exact: bool

    @property
    def one_at_a_time(self) -> bool:  # type: ignore[override]
        return self.exact

    @property
    def wanted_ess(self) -> int:
        return self.ess or (BATCH_ESS if not self.in_full else _EXACT_ESS if self.exact else _FULL_ESS)

    def sample(self, targets: Sequence[Target], batching: Batching) -> Iterator[list[Sample]]:
        if self.exact:
            yield from ([self._on_grid(target)] for target in targets)
        elif targets:
            yield self._together(
                targets,
                batching.devices if on_cpu() else batching.devices * max(batching.block // batching.devices // TILE, 1),
            )

    def _sampling(self, target: Target) -> Asking[Sample]:
        generator, wanted, proposal = target.generator(self.seed), self.wanted_ess, target.laplace()
        if self.sampler != "metropolis":
            most = min(_PATIENCE * wanted, self.max_draws) if self.sampler == "auto" else self.max_draws
            # Chains made of weighted draws keep about half of their effective number.
            sample, proposal = yield from importance_sample(target, generator, wanted * (1 + 1.2 * self.in_full), most)
            trusted = sample.shortfall(wanted) <= 1
            sample = as_chains(sample, generator) if self.in_full else sample
            if (trusted and sample.shortfall(wanted) <= 1) or self.sampler == "importance":
                return sample
        return (yield from metropolis_sample(target, generator, proposal, wanted, self.max_draws))

    def _together(self, targets: Sequence[Target], width: int) -> list[Sample]:
        """Serve every series' requests in tiles, `width` of them to a call."""
        run, works = program(tile_logliks, self.likelihood), dict(enumerate(map(self._sampling, targets)))
        returns = [target.returns.astype(self.precision) for target in targets]
        asked, samples = {number: next(work) for number, work in works.items()}, {}
        while asked:
            rows = np.concatenate(list(asked.values()))
            owners = np.repeat(list(asked), [len(each) // TILE for each in asked.values()])
            tiles, answers = rows.reshape(len(owners), TILE, -1), []
            for first in range(0, len(owners), width):
                chosen = np.minimum(np.arange(first, first + width), len(owners) - 1)
                series = np.stack([returns[owner] for owner in owners[chosen]], axis=1)
                answers.append(np.asarray(run(np.concatenate(tiles[chosen]).T, series)))
            logliks = np.split(np.concatenate(answers), np.cumsum(list(map(len, asked.values()))))
            for number, own in zip(list(asked), logliks, strict=False):
                try:
                    asked[number] = works[number].send(own)
                except StopIteration as end:
                    samples[number] = end.value
                    del asked[number]
        return [samples[number] for number in works]

    def _on_grid(self, target: Target) -> Sample:
        filter, returns = self.likelihood.filter, target.returns.astype(float)[:, None]
        assert filter.assumed_law is not None
        template, mode = (
            replace(self.likelihood, filter=GridFilter(filter.model, filter.assumed_law)),
            target.mode[None],
        )
        # One size finer than the mode needs, for the draws with a smaller shock.
        grid = better_grid(settled_grid(template, mode, returns).grid, template, mode, returns)
        return answered(
            self._sampling(target), lambda rows: np.array([grid.loglik(template, row[None], returns) for row in rows])
        )


@lanewise((SECOND, SECOND), FIRST)
def tile_logliks(likelihood: Likelihood, working: Vectors, returns: Days) -> Lanes:
    """Each lane of `returns` serves a tile of consecutive lanes of `working`."""

    def loglik(returns: Days, working: Vectors) -> Lanes:
        return likelihood.summed(
            likelihood.setup(working, likelihood.filter.summaries(returns), returns.dtype), returns
        )

    return likelihood.fused("the value pass", loglik, jnp.repeat(returns, TILE, 1), working)
