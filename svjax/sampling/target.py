"""One series' posterior as a sampler sees it: a density on free, unbounded coordinates, near a known normal."""

import hashlib
from collections.abc import Callable, Generator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np

from svjax.filters.likelihood import Likelihood
from svjax.models.days import returns_in

Result = TypeVar("Result")
Asking: TypeAlias = Generator[np.ndarray, np.ndarray, Result]
"""Work that yields rows of working parameters and is sent their log-likelihoods, so that a device can serve many."""

TILE = 64
"""Rows are asked for in multiples of this."""
_FREEDOM, _WIDENING = 4, 1.2
"""Thinner or narrower proposals took no fewer draws."""
_STRETCHED_SHARE, _STRETCH = 0.35, 3.0
_STEP = 1e-4


def answered(work: Asking[Result], logliks: Callable[[np.ndarray], np.ndarray]) -> Result:
    try:
        rows = next(work)
        while True:
            rows = work.send(logliks(rows))
    except StopIteration as end:
        return end.value


class StudentT(NamedTuple):
    """A proposal, with tails heavier than a posterior's.

    In many dimensions a t seldom goes far in one alone, so a share of the draws is stretched along one coordinate.
    """

    centre: np.ndarray
    root: np.ndarray
    """The Cholesky factor of its scale."""

    def draw(self, generator: np.random.Generator, count: int) -> np.ndarray:
        normals = generator.standard_normal((count, len(self.centre)))
        along = self._directions[generator.integers(len(self.centre), size=count)]
        stretches = np.where(generator.random((count, 1)) < _STRETCHED_SHARE, _STRETCH - 1, 0)
        normals += stretches * along * (normals * along).sum(1, keepdims=True)
        return self.centre + (normals * np.sqrt(_FREEDOM / generator.chisquare(_FREEDOM, (count, 1)))) @ self.root.T

    def log_density(self, points: np.ndarray) -> np.ndarray:
        """Up to a constant that all of its size share."""
        white, power = (points - self.centre) @ np.linalg.inv(self.root).T, (_FREEDOM + len(self.centre)) / 2
        plain = _FREEDOM + (white**2).sum(-1)
        stretched = plain[:, None] - (1 - _STRETCH**-2) * (white @ self._directions.T) ** 2
        mixed = 1 - _STRETCHED_SHARE + _STRETCHED_SHARE / _STRETCH * ((plain[:, None] / stretched) ** power).mean(1)
        return np.log(mixed) - power * np.log(plain) - np.log(np.diag(self.root)).sum()

    @property
    def _directions(self) -> np.ndarray:
        """For each coordinate, the unit vector of white noise that moves it most."""
        return self.root / np.linalg.norm(self.root, axis=1, keepdims=True)

    def refitted(self, points: np.ndarray, weights: np.ndarray) -> "StudentT":
        """Toward the moments of weighted points, as far as their effective number can be trusted."""
        effective = 1 / (weights @ weights)
        trust = effective / (effective + 2 * len(self.centre))
        centre = self.centre + trust * (weights @ points - self.centre)
        spread = (points - centre).T * weights @ (points - centre)
        return StudentT(centre, np.linalg.cholesky(_WIDENING * trust * spread + (1 - trust) * self.root @ self.root.T))


class _Conditional(NamedTuple):
    say: np.ndarray
    """The prior's share of the precision, and so the variance as a share of the prior's."""
    prior_median: float


@dataclass(frozen=True)
class Target:
    """As persistence nears one the level is less and less certain. The coordinates take out that funnel."""

    likelihood: Likelihood
    mode: np.ndarray
    information: np.ndarray
    returns: np.ndarray

    @cached_property
    def free(self) -> list[int]:
        return [k for k, prior in enumerate(self.likelihood.priors) if prior]

    def generator(self, seed: int) -> np.random.Generator:
        """From the series itself, so that its draws do not depend on its place in a batch."""
        digest = hashlib.blake2b(self.returns[np.isfinite(self.returns)].tobytes(), digest_size=8).digest()
        return np.random.default_rng([seed, int.from_bytes(digest)])

    def laplace(self) -> StudentT:
        centre, size = self.mode[self.free], len(self.free)
        information = self.information[np.ix_(self.free, self.free)]
        covariance = np.linalg.inv(information + 1e-5 * np.diag(np.diag(information)))
        # One Newton step, since the widening moves the mode.
        slopes = self.working(centre + _STEP * np.eye(size))[1] / _STEP
        return StudentT(centre + covariance @ slopes, np.linalg.cholesky(covariance))

    def working(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Every parameter on its working scale, and the log of the Jacobian."""
        working, log_widening = np.tile(self.mode, (len(points), 1)), np.zeros(len(points))
        working[:, self.free] = points
        with np.errstate(all="ignore"):
            for k, (say, median) in self._given_the_rest(working).items():
                say_at_mode = self._at_mode[k].say
                widening = np.sqrt(say / say_at_mode)
                drift = (say - say_at_mode) / np.maximum(1 - say_at_mode, 0.2) * (median - self._level)
                working[:, k] = self._level + drift + (working[:, k] - self._level) * widening
                log_widening += np.log(widening)
        return working, log_widening

    def log_density(self, points: np.ndarray) -> Asking[tuple[np.ndarray, np.ndarray]]:
        """And the values of all parameters. Where the likelihood cannot be computed, the density is zero."""
        working, log_widening = self.working(points)
        loglik = yield working
        with np.errstate(all="ignore"):
            found = loglik + log_widening + self.likelihood.log_prior(working.T)
            values = np.stack(list(self.likelihood.params(working.T).values()), axis=1)
        usable = np.isfinite(found) & np.isfinite(values).all(1)
        return np.where(usable, found, -np.inf), np.where(usable[:, None], values, self._values_at_mode)

    @cached_property
    def _days(self) -> int:
        return int(np.isfinite(returns_in(self.returns[:, None])).sum())

    @cached_property
    def _level(self) -> float:
        """About which the levels spread, on their working scale."""
        return float(np.mean(self.mode[list(self._at_mode)]))

    @cached_property
    def _values_at_mode(self) -> np.ndarray:
        return np.array(list(self.likelihood.params(self.mode).values()))

    @cached_property
    def _at_mode(self) -> dict[int, _Conditional]:
        return self._given_the_rest(self.mode[None])

    def _given_the_rest(self, working: np.ndarray) -> dict[int, _Conditional]:
        params, found = self.likelihood.params(working.T), {}
        spreads = self.likelihood.filter.model.spreads(params, self._days)
        for k, (name, prior) in enumerate(zip(params, self.likelihood.priors, strict=True)):
            if prior and name in spreads:
                low, median, high = prior.middle
                say = 1 / (1 + ((high - low) / 2 / np.asarray(spreads[name])) ** 2)
                found[k] = _Conditional(say, prior.scale.to_working(median))
        return found
