"""Run a series' chains from about its posterior's mode, until they pass their checks."""

import logging
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from svjax.filters.path_draws import draw_log_variances
from svjax.inference.sample import Sample
from svjax.runtime.batching import Batching
from svjax.runtime.compiling import FIRST, SHARED, lanewise, program
from svjax.runtime.devices import on_cpu
from svjax.runtime.shapes import Tree
from svjax.sampling.gibbs.sweep import Chains, Sweep
from svjax.sampling.marginal import tile_logliks
from svjax.sampling.method import BATCH_ESS, PosteriorMethod
from svjax.sampling.target import TILE, Result, Target, answered

CHAINS = 16
"""One vector of float32 on a CPU."""
_LOG = logging.getLogger("svjax")
_RUN = 25
"""Sweeps in a call."""
_FULL_ESS = 500
_MOST_KEPT_RUNS = 64


@dataclass
class _Record:
    """What one series' chains have drawn since their burn-in."""

    runs: list[np.ndarray] = field(default_factory=list)
    paths: dict[int, np.ndarray] = field(default_factory=dict)
    stride: int = 1
    next_check: int = 4
    sample: Sample | None = None

    def keep(self, path: np.ndarray) -> None:
        """The last run's last path, thinned as the chains grow."""
        self.paths[len(self.runs) - 1] = path
        self.stride *= 1 + (len(self.paths) > _MOST_KEPT_RUNS)
        self.paths = {run: each for run, each in self.paths.items() if run % self.stride == 0}

    def latent(self) -> dict[str, np.ndarray]:
        if not self.paths:
            return {}
        values = np.concatenate([self.runs[run][:, -1] for run in self.paths])
        return {"log_variance": np.hstack(list(self.paths.values())), "values": values}


@dataclass(frozen=True, kw_only=True)
class GibbsMethod(PosteriorMethod):
    sampler: str
    burnin: int
    one_at_a_time = True

    @property
    def wanted_ess(self) -> int:
        return self.ess or (_FULL_ESS if self.in_full else BATCH_ESS)

    def sample(self, targets: Sequence[Target], batching: Batching) -> Iterator[list[Sample]]:
        width = batching.devices * (1 if on_cpu() else math.ceil(batching.block / batching.devices / CHAINS))
        for first in range(0, len(targets), width):
            group = targets[first : first + width]
            yield self._together([*group, *[group[-1]] * (width - len(group))])[: len(group)]

    def _together(self, targets: Sequence[Target]) -> list[Sample]:
        generators, sweep = [target.generator(self.seed) for target in targets], Sweep(self.likelihood, self.sampler)
        starts = [self._start(*pair) for pair in zip(targets, generators, strict=True)]
        words = np.stack([generator.integers(2**32, size=2, dtype=np.uint32) for generator in generators])
        returns = np.stack([target.returns for target in targets]).astype(self.precision)
        chains, records = program(first_chains, sweep)(words, np.stack(starts), returns), [_Record() for _ in targets]
        run = 0
        while any(record.sample is None for record in records):
            run += 1
            chains, drawn = program(run_chains, sweep)(words, np.uint32(run), chains, returns)
            if run * _RUN >= self.burnin + _RUN:
                for number, record in enumerate(records):
                    if record.sample is None:
                        self._take(record, np.asarray(drawn)[number], np.asarray(chains.log_variance)[number])
        return [record.sample for record in records if record.sample]

    def _start(self, target: Target, generator: np.random.Generator) -> np.ndarray:
        """Points from about the mode, chosen by their weights under the filter so that none is stuck far out."""
        proposal, returns = target.laplace(), target.returns.astype(self.precision)[:, None]
        points = proposal.draw(generator, TILE)
        run = program(tile_logliks, self.likelihood)
        log_weights = answered(target.log_density(points), lambda rows: np.asarray(run(rows.T, returns)))[0]
        order = np.argsort(proposal.log_density(points) - log_weights - generator.gumbel(size=TILE))
        return target.working(points[order[:CHAINS]])[0].T

    def _take(self, record: _Record, drawn: np.ndarray, path: np.ndarray) -> None:
        record.runs.append(np.stack(list(self.likelihood.params(drawn.transpose(1, 2, 0)).values()), axis=-1))
        if self.in_full:
            record.keep(path)
        runs, spent = len(record.runs), len(record.runs) * _RUN * CHAINS >= self.max_draws
        if runs >= record.next_check or spent:
            sample = Sample(np.concatenate(record.runs, axis=1), self.sampler, latent=record.latent())
            shortfall = sample.shortfall(self.wanted_ess)
            ess, rhat = np.fmin.reduce(sample.ess), np.fmax.reduce(sample.rhat)
            _LOG.info(f"{len(sample.pooled[0]):,} draws, {ess:.0f} of {self.wanted_ess} effective, R-hat {rhat:.2f}")
            record.sample = sample if shortfall <= 1 or spent else None
            record.next_check = math.ceil(runs * min(1.1 * shortfall, 1.5))


def _each_series(function: Callable[..., Result], *arguments: Tree) -> Result:
    """A CPU is filled by one series' chains, and a GPU only by many."""
    return lax.map(lambda each: function(*each), arguments) if on_cpu() else jax.vmap(function)(*arguments)


def _key(words: Array, run: Array | int) -> Array:
    return jax.random.fold_in(jax.random.wrap_key_data(words, impl="threefry2x32"), run)


@lanewise((FIRST, FIRST, FIRST), FIRST)
def first_chains(sweep: Sweep, words: Array, x: Array, returns: Array) -> Chains:
    """Series are on the first axis here."""

    def one(words: Array, x: Array, returns: Array) -> Chains:
        lanes = jnp.repeat(returns[:, None], CHAINS, 1)
        return Chains(x, draw_log_variances(sweep.likelihood, _key(words, 0), x, lanes).astype(returns.dtype))

    return _each_series(one, words, x, returns)


@lanewise((FIRST, SHARED, FIRST, FIRST), FIRST)
def run_chains(sweep: Sweep, words: Array, run: Array, chains: Chains, returns: Array) -> tuple[Chains, Array]:
    def one(words: Array, chains: Chains, returns: Array) -> tuple[Chains, Array]:
        lanes = jnp.repeat(returns[:, None], CHAINS, 1)

        def swept(chains: Chains, key: Array) -> tuple[Chains, Array]:
            chains = sweep(key, chains, lanes)
            return chains, chains.x

        return lax.scan(swept, chains, jax.random.split(_key(words, run), _RUN))

    return _each_series(one, words, chains, returns)
