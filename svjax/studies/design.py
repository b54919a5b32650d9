"""What a study consists of: cells, and the estimators run on each."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from svjax import checks, specs
from svjax.filters.base import LawFilter
from svjax.inference.estimators import Estimator, LawEstimator
from svjax.inference.method import Method
from svjax.models.parameters import Parameter
from svjax.studies.cell import Cell

STUDY_SETTINGS = ("replications", "seed", "precision", "recovery")
"""What holds for a whole study. The rest of a config is its `jobs`."""


@dataclass(frozen=True)
class Design:
    cells: Mapping[Cell, tuple[Estimator, ...]]
    replications: int
    seed: int
    precision: str
    recovery: bool
    """Whether to measure the volatility path and the time a fit too."""

    @classmethod
    def from_config(cls, config: Mapping[str, Any]) -> "Design":
        """Each job names a model, errors, T, an initial state and an estimator. Repeats count once."""
        cells: dict[Cell, dict[Estimator, None]] = {}
        for job in config["jobs"]:
            cell, estimator = Cell.from_settings(job), specs.estimator_from(job["estimator"])
            if isinstance(estimator, LawEstimator) and estimator.errors == cell.law.name:
                estimator = replace(estimator, errors=None)  # the true family, said another way
            cells.setdefault(cell, {})[estimator] = None
        design = cls(
            {cell: tuple(estimators) for cell, estimators in cells.items()},
            checks.whole_number("replications", config["replications"], 1),
            checks.whole_number("seed", config["seed"], 0),
            checks.one_of("precision", config["precision"], specs.PRECISIONS),
            checks.true_or_false("recovery", config["recovery"]),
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
        return estimator.method(cell.model, cell.law, {}, self.precision, in_study=True)

    def recovered(self, cell: Cell, estimator: Estimator) -> list[Parameter]:
        """The estimated parameters that have a true value. One law's nu is no truth for another's."""
        method = self.method(cell, estimator)
        filter = method.likelihood.filter
        shapes = cell.law.parameters if isinstance(filter, LawFilter) and filter.law == cell.law else ()
        return [each for each in cell.model.parameters + shapes if each.name not in dict(method.fixed)]


def estimator_columns(estimator: Estimator) -> dict[str, Any]:
    """An estimator as the columns of a table."""
    options = {"assumed" if name == "errors" else name: value for name, value in estimator.options().items()}
    options["se"] = estimator.se_method(in_study=True)
    options["fixed"] = " ".join(f"{name}={value:g}" for name, value in estimator.fixed) or None
    return {"estimator": estimator.name, **options}
