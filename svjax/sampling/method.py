"""What the samplers share: a posterior's mode to start from, and the fits that their draws make."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from svjax.filters.likelihood import Likelihood
from svjax.inference.ascent import Status
from svjax.inference.fitter import PoolMethod
from svjax.inference.method import Ended, Fits, Fitter, Method
from svjax.inference.sample import Sample
from svjax.runtime.batching import Batching
from svjax.runtime.compiling import program
from svjax.runtime.shapes import ArrayOrHost
from svjax.sampling.target import Target

BATCH_ESS = 150
"""It keeps the Monte Carlo error of a mean under a tenth of the posterior SD, with room for its own error."""
_MODE_PASSES = 30


@dataclass(frozen=True, kw_only=True)
class PosteriorMethod(PoolMethod):
    """Its likelihood has priors."""

    ess: int | None
    max_draws: int
    seed: int
    in_full: bool = False
    """Whether to keep all that a `Posterior` shows, at a cost that a study or a backtest could not bear."""

    @property
    @abstractmethod
    def wanted_ess(self) -> int: ...

    @abstractmethod
    def sample(self, targets: Sequence[Target], batching: Batching) -> Iterator[list[Sample]]:
        """For each target in turn, in as many pieces as suits it."""

    def for_one_series(self) -> Method:
        return replace(self, in_full=True)

    def fitter(self, batching: Batching) -> Fitter:
        return _PosteriorFitter(self, batching)


@dataclass(frozen=True)
class _PosteriorFitter:
    method: PosteriorMethod
    batching: Batching

    def add(self, label: Any, returns: ArrayOrHost, count: int) -> Iterator[Ended]:
        method, series = self.method, np.asarray(returns)
        modes = method.stopped_after(_MODE_PASSES, self.batching, returns, count)
        usable = np.flatnonzero(np.isfinite(modes.loglik))
        targets = [Target(method.likelihood, modes.x[k], modes.information[k], series[:, k]) for k in usable]
        samples, first, done = np.full(count, None), 0, 0
        for piece in method.sample(targets, self.batching):
            samples[usable[done : done + len(piece)]] = piece
            done += len(piece)
            last = usable[done] if done < len(usable) else count
            yield Ended(label, first, self._fits(samples[first:last], modes.passes[first:last], series[:, first:last]))
            first = last
        if first < count:
            yield Ended(label, first, self._fits(samples, modes.passes, series[:, :count]))

    def flush(self) -> Iterator[Ended]:
        return iter(())

    def _fits(self, samples: np.ndarray, passes: np.ndarray, returns: np.ndarray) -> Fits:
        method, count = self.method, len(samples)
        status, (values, se) = np.full(count, Status.NON_FINITE), np.full((2, count, len(method.parameters)), np.nan)
        for row, sample in enumerate(samples):
            if sample is not None:
                status[row] = Status.CONVERGED if sample.shortfall(method.wanted_ess) <= 1 else Status.UNMIXED
                values[row], se[row] = sample.mean, sample.sd
        for k, parameter in enumerate(method.parameters):  # as given, not as rounded by the working scale
            values[:, k] = dict(method.fixed).get(parameter.name, values[:, k])
        lanes = np.arange(count if method.one_at_a_time else self.batching.block) % count
        loglik = program(Likelihood.total, method.likelihood)(method.working(values[lanes]).T, {}, returns[:, lanes])
        return Fits(
            status, passes, np.zeros(count, bool), np.array(loglik)[:count], np.full(count, np.nan), values, se, samples
        )
