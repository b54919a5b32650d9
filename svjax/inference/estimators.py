"""The estimators: which filter gives the likelihood, and how it is maximised."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields
from typing import Any, ClassVar

from svjax import checks
from svjax.filters.base import Filter
from svjax.filters.mixture import MixtureFilter
from svjax.inference.optimizers import OPTIMIZERS
from svjax.models.laws import Law
from svjax.models.sv import StochasticVolatility

SE_METHODS = ("opg", "hessian", "sandwich")


@dataclass(frozen=True, kw_only=True)
class Estimator(ABC):
    name: ClassVar[str]
    optimizer: str = "bhhh"
    se: str = "auto"
    fixed: tuple[tuple[str, float], ...] = ()
    """Parameters held at a value."""

    def __post_init__(self) -> None:
        checks.one_of("estimator.optimizer", self.optimizer, OPTIMIZERS)
        checks.one_of("estimator.se", self.se, ("auto", *SE_METHODS))

    @abstractmethod
    def filter(self, model: StochasticVolatility, law: Law) -> Filter: ...

    def se_method(self, in_study: bool) -> str:
        """The outer product of the scores comes free with a fit. A Hessian costs more than the fit."""
        if self.se != "auto":
            return self.se
        return "opg" if in_study else "hessian"

    def options(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}


@dataclass(frozen=True, kw_only=True)
class Mixture(Estimator):
    name: ClassVar[str] = "mixture"
    m: int = 3
    sign_lag: int = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "m", checks.whole_number("estimator.m", self.m, 1))
        object.__setattr__(self, "sign_lag", checks.one_of("estimator.sign_lag", self.sign_lag, (0, 1)))

    def filter(self, model: StochasticVolatility, law: Law) -> Filter:
        return MixtureFilter(model, self.m, self.sign_lag)


ESTIMATORS: dict[str, type[Estimator]] = {each.name: each for each in (Mixture,)}
