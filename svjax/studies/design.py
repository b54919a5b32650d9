"""What a study consists of: cells that generate series, and the estimators run on each."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from svjax import checks, specs
from svjax.inference.estimators import Estimator
from svjax.inference.fitter import Method
from svjax.inference.optimizers import OPTIMIZERS
from svjax.inference.scores import Likelihood
from svjax.models.laws import Law
from svjax.models.simulation import KEY_WORDS
from svjax.models.sv import StochasticVolatility
from svjax.runtime.batching import MAX_DAYS, MIN_DAYS

INITIAL_STATES = ("stationary", "zero")


@dataclass(frozen=True)
class Cell:
    """One data-generating process."""

    model: StochasticVolatility
    law: Law
    truth: tuple[tuple[str, float], ...]
    days: int
    initial: str

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any], min_days: int = MIN_DAYS) -> "Cell":
        model, values = specs.model_from(settings["model"])
        law, shape = specs.law_from(settings["errors"])
        stated = values | shape
        truth = tuple(
            (each.name, float(stated.get(each.name, each.default))) for each in model.parameters + law.parameters
        )
        days = checks.whole_number("T", settings["T"], min_days, MAX_DAYS)
        return cls(model, law, truth, days, checks.one_of("initial", settings["initial"], INITIAL_STATES))

    def columns(self) -> dict[str, Any]:
        """The cell as the columns of a table."""
        truth = dict(self.truth)
        errors = f"t{truth['nu']:g}" if self.law.name == "t" else self.law.name
        known = {f"true_{name}": value for name, value in truth.items()}
        return {"model": self.model.name, "errors": errors, "T": self.days, "initial": self.initial, **known}

    @cached_property
    def _identity(self) -> str:
        # Stored results depend on this text: a change here changes every simulated series.
        truth = {name: value + 0.0 for name, value in self.truth}  # -0.0 is the cell of 0.0
        return json.dumps([self.model.name, self.law.name, truth, self.days, self.initial], sort_keys=True)

    def key_words(self, seed: int, replications: Iterable[int]) -> np.ndarray:
        """The random keys of these replications, from the seed, the cell's values and their numbers alone."""
        digests = (
            hashlib.blake2b(f"{seed} {self._identity} {number}".encode(), digest_size=4 * KEY_WORDS).digest()
            for number in replications
        )
        return np.frombuffer(b"".join(digests), "<u4").reshape(-1, KEY_WORDS)


@dataclass(frozen=True)
class Design:
    cells: Mapping[Cell, tuple[Estimator, ...]]
    replications: int
    seed: int
    precision: str

    @classmethod
    def from_jobs(cls, jobs: Iterable[Mapping[str, Any]], replications: int, seed: int, precision: str) -> "Design":
        """Each job names a model, errors, T, an initial state and an estimator. Repeats count once."""
        cells: dict[Cell, dict[Estimator, None]] = {}
        for job in jobs:
            cells.setdefault(Cell.from_settings(job), {})[specs.estimator_from(job["estimator"])] = None
        design = cls(
            {cell: tuple(estimators) for cell, estimators in cells.items()},
            checks.whole_number("replications", replications, 1),
            checks.whole_number("seed", seed, 0),
            checks.one_of("precision", precision, specs.PRECISIONS),
        )
        for cell, estimator in design.pairs():
            design.method(cell, estimator)  # refuses a pair that cannot run, before any other has
        return design

    def pairs(self) -> list[tuple[Cell, Estimator]]:
        return [(cell, estimator) for cell, estimators in self.cells.items() for estimator in estimators]

    @property
    def fits(self) -> int:
        return len(self.pairs()) * self.replications

    def method(self, cell: Cell, estimator: Estimator) -> Method:
        filter = estimator.filter(cell.model, cell.law)
        fixed = specs.fixed_values(dict(estimator.fixed), filter)
        optimizer = OPTIMIZERS[estimator.optimizer]
        return Method(Likelihood(filter), optimizer, fixed, estimator.se_method(in_study=True), self.precision)


def estimator_columns(estimator: Estimator) -> dict[str, Any]:
    """An estimator as the columns of a table."""
    options = estimator.options()
    options["se"] = estimator.se_method(in_study=True)
    options["fixed"] = " ".join(f"{name}={value:g}" for name, value in estimator.fixed) or None
    shared = {name: options.pop(name) for name in ("optimizer", "se", "fixed")}
    return {"estimator": estimator.name, **options, **shared}
