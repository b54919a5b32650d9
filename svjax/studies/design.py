"""What a study consists of: cells, and the estimators run on each."""

import functools
import hashlib
import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

from svjax import checks, specs
from svjax.exceptions import SvjaxError
from svjax.inference.estimators import FilterEstimator, LawEstimator, Procedure
from svjax.inference.method import StudyMethod
from svjax.inference.own_estimators import OwnProcedure
from svjax.models.catalogue import each_with_its_own
from svjax.models.identification import check_identified
from svjax.models.laws import Law
from svjax.models.laws.own import origin_of
from svjax.models.origin import Origin
from svjax.models.parameters import COLUMNS_OF_A_FIT, Parameter
from svjax.models.priors import Prior
from svjax.models.state_space import StateSpace
from svjax.regressors import Regressors
from svjax.storage import files
from svjax.studies.batches import Run
from svjax.studies.calibration import drawn_from_prior
from svjax.studies.cell import Cell

MAX_REPLICATIONS = 10_000_000
"""The fits of one cell and estimator are summarised together, at about 400 bytes each."""


@dataclass(frozen=True)
class Design:
    cells: Mapping[Cell, tuple[Procedure, ...]]
    replications: int
    seed: int
    precision: str
    recovery: bool
    """Whether to measure the volatility path and the time a fit too."""
    regressors: Regressors | None = None

    @classmethod
    def from_config(cls, config: Mapping[str, Any], regressors: Regressors | None = None) -> "Design":
        """Each job names a model, errors, T, an initial state and an estimator. Repeats count once."""
        cells: dict[Cell, dict[Procedure, None]] = {}
        models = each_with_its_own([specs.as_mapping(job["model"]) for job in config["jobs"]])
        for job, model in zip(config["jobs"], models, strict=True):
            cell = Cell.from_settings(job | {"model": model}, regressors)
            estimator = specs.estimator_for(cell.model, job["estimator"])
            if isinstance(estimator, LawEstimator) and estimator.assumed_law(cell.law) == (cell.law, {}):
                estimator = replace(estimator, errors=None)  # the true family, said another way
            if checks.true_or_false("calibration", config.get("calibration", False)):
                cell = drawn_from_prior(cell, estimator)
            cells.setdefault(cell, {})[estimator] = None
        design = cls(
            {cell: tuple(estimators) for cell, estimators in cells.items()},
            checks.whole_number("replications", config["replications"], 1, MAX_REPLICATIONS),
            checks.whole_number("seed", config["seed"], 0),
            checks.one_of("precision", config["precision"], specs.PRECISIONS),
            checks.true_or_false("recovery", config["recovery"]),
            regressors,
        )
        for cell, estimator in design.pairs():
            design.method(cell, estimator)  # refuses a pair that cannot run, before any other has
            if cell.regressors is not None and isinstance(estimator, FilterEstimator):
                check_identified(cell.model, cell.regressors, dict(estimator.fixed))
        design._check_names()
        return design

    def pairs(self) -> list[tuple[Cell, Procedure]]:
        return [(cell, estimator) for cell, estimators in self.cells.items() for estimator in estimators]

    @property
    def fits(self) -> int:
        return len(self.pairs()) * self.replications

    def runs(self) -> list[Run]:
        return [Run(cell, range(self.replications)) for cell in self.cells]

    def fits_in(self, runs: Iterable[Run]) -> int:
        return sum(len(replications) * len(self.cells[cell]) for cell, replications in runs)

    def method(self, cell: Cell, estimator: Procedure) -> StudyMethod:
        return _method(estimator, cell.model, cell.law, self.precision)

    def recovered(self, cell: Cell, estimator: Procedure) -> list[Parameter]:
        """The estimated parameters that have a true value. One law's nu is no truth for another's."""
        method = self.method(cell, estimator)
        shapes = cell.law.parameters if method.law == cell.law else ()
        return [each for each in cell.model.parameters + shapes if each in method.estimated]

    def key(self, cell: Cell, estimator: Procedure) -> str:
        """What names a pair's fits in a store. It covers all that they depend on, so no other study's can pass."""
        return _key(cell, estimator, self.seed, self.precision, self.recovery)

    def identity(self) -> dict[str, Any]:
        """All that must be the same for a study to go on in a folder."""
        pairs = {self.key(*pair): _pair_settings(*pair) for pair in self.pairs()}
        identity = {"seed": self.seed, "precision": self.precision, "recovery": self.recovery, "pairs": pairs}
        # Apart from the keys, which format 1 made without it.
        held = {self.key(*pair): {name: each.data for name, each in _origins(*pair).items()} for pair in self.pairs()}
        return identity | ({"held": held} if any(held.values()) else {})

    def _check_names(self) -> None:
        """Users' parts must not clash, since tables tell things apart by name."""
        for cell in self.cells:
            if len(dict(cell.truth)) < len(cell.truth):
                raise SvjaxError(f"{cell.model.name} and {cell.law.name} name a parameter twice. Rename one.")
        own = [cell.model for cell in self.cells if cell.model.origin]
        laws = {(cell.law.name, origin_of(cell.law)) for cell in self.cells}
        for parts in ({(each.name, each.origin) for each in own}, laws):
            if len(dict(parts)) < len(parts):
                raise SvjaxError("Two different models, or two laws, have the same name. Give each its own.")
        for cell, estimator in self.pairs():
            columns = {
                *cell.columns(),
                *dict(cell.truth),
                *COLUMNS_OF_A_FIT,
                *(each.name for each in self.method(cell, estimator).parameters),
            }
            if isinstance(estimator, OwnProcedure) and (clash := columns & set(estimator.options())):
                raise SvjaxError(
                    f"The attribute {min(clash)} of {estimator.name} is a column of the tables. Rename it."
                )


@functools.lru_cache(maxsize=1024)
def _method(estimator: Procedure, model: StateSpace, law: Law, precision: str) -> StudyMethod:
    return estimator.study_method(model, law, precision)


@functools.lru_cache(maxsize=4096)
def _key(cell: Cell, estimator: Procedure, *settings: Any) -> str:
    text = json.dumps([settings, _pair_settings(cell, estimator)], sort_keys=True)
    return hashlib.blake2b(text.encode(), digest_size=10).hexdigest()


def _pair_settings(cell: Cell, estimator: Procedure) -> dict[str, Any]:
    """By the keys that a user would type. Stored studies depend on these."""
    shapes = [each.name for each in cell.law.parameters]
    settings = {"model": cell.model.name, "errors": cell.law.name, "T": cell.days, "initial": cell.initial}
    settings |= {
        f"{'errors' if name in shapes else 'model'}.{name}": value.text if isinstance(value, Prior) else value
        for name, value in cell.truth
    }
    settings["estimator"] = estimator.name
    settings |= {f"estimator.{name}": _label(value) for name, value in estimator.stated_options().items()}
    settings |= {f"code of {name}": each.code for name, each in _origins(cell, estimator).items()}
    return files.plain(settings | ({} if cell.regressors is None else {"regressors": cell.regressors.digest}))


def _origins(cell: Cell, estimator: Procedure) -> dict[str, Origin]:
    """Of the user's own parts, by their settings."""
    parts = {"model": cell.model.origin, "errors": origin_of(cell.law), "estimator": getattr(estimator, "origin", None)}
    if isinstance(estimator, LawEstimator) and estimator.errors is not None:
        parts["estimator.errors"] = origin_of(estimator.assumed_law(cell.law)[0])
    return {name: each for name, each in parts.items() if each is not None}


def estimator_columns(estimator: Procedure) -> dict[str, Any]:
    """An estimator as the columns of a table."""
    options = estimator.options()
    if isinstance(estimator, FilterEstimator):
        options = {"assumed" if name == "errors" else name: value for name, value in options.items()}
        options["se"] = estimator.se_method(in_study=True)
        options["fixed"] = " ".join(f"{name}={value:g}" for name, value in estimator.fixed) or None
        if "priors" in options:
            options["priors"] = " ".join(f"{name}={text}" for name, text in options["priors"]) or None
    return {"estimator": estimator.name, **{name: _label(value) for name, value in options.items()}}


def _label(option: Any) -> Any:
    return (
        option if isinstance(option, str | Real | None) else getattr(option, "name", None) or str(files.plain(option))
    )
