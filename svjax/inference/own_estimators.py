"""A user's estimator: plain Python that is given one series at a time."""

import warnings
from abc import abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from svjax.exceptions import SvjaxError, SvjaxWarning
from svjax.inference.ascent import Status
from svjax.inference.estimators import Procedure
from svjax.inference.method import Ended, Fits, Fitter, StudyMethod
from svjax.models.base import Part
from svjax.models.laws import Law
from svjax.models.origin import Origin
from svjax.models.parameters import Parameter
from svjax.models.state_space import StateSpace
from svjax.runtime.batching import Batching
from svjax.runtime.shapes import ArrayOrHost


class Estimator(Part):
    """Subclass this to put an estimator of your own in a study."""

    estimates: tuple[str, ...]
    """The names of the parameters that it estimates."""

    @abstractmethod
    def estimate(self, returns: np.ndarray) -> Mapping[str, float]:
        """A value for each of `estimates`, and optionally `se_<name>` and `loglik`.

        For `rsv`, `returns` has the log of the realized variance as a second column. Any regressors follow.
        Several threads may call it at once. An exception, or a value that is not finite, is a failed fit.
        """


@dataclass(frozen=True)
class OwnProcedure(Procedure):
    estimator: Estimator = field(compare=False)
    origin: Origin

    @property
    def name(self) -> str:  # type: ignore[override]
        return self.estimator.name

    def options(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self.estimator).items() if name not in ("name", "estimates")}

    def study_method(self, model: StateSpace, law: Law, precision: str) -> StudyMethod:
        known = {each.name: each for each in model.parameters + law.parameters}
        names = tuple(getattr(self.estimator, "estimates", ()))
        if not set(names) & set(known):
            raise SvjaxError(
                f"The estimator {self.name} needs an `estimates` attribute that names some of {', '.join(known)}."
            )
        return _OwnMethod(
            self.estimator, self.origin, tuple(known.get(name) or Parameter(name, 0) for name in names), law
        )


@dataclass(frozen=True)
class _OwnMethod(StudyMethod, Fitter):
    estimator: Estimator = field(compare=False)
    origin: Origin
    reported: tuple[Parameter, ...]
    true_law: Law
    one_at_a_time = True

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return self.reported

    @property
    def law(self) -> Law:
        return self.true_law

    def fitter(self, batching: Batching) -> Fitter:
        return self

    def add(self, label: Any, returns: ArrayOrHost, count: int) -> Iterator[Ended]:
        for lane, series in enumerate(np.asarray(returns).swapaxes(0, 1)[:count]):
            yield Ended(label, np.array([lane]), self._fit(series.astype(float)))

    def _fit(self, returns: np.ndarray) -> Fits:
        names = [parameter.name for parameter in self.parameters]
        try:
            found = self.estimator.estimate(returns)
            values = [float(found[name]) for name in names]
            se, loglik = [float(found.get(f"se_{name}", np.nan)) for name in names], float(found.get("loglik", np.nan))
            status = Status.CONVERGED if np.isfinite(values).all() else Status.NON_FINITE
        except Exception as error:
            warnings.warn(f"{self.estimator.name} raised {error!r}. Such fits have the status error.", SvjaxWarning, 1)
            values = se = [np.nan] * len(names)
            status, loglik = Status.ERROR, np.nan
        return Fits(*(np.array([each]) for each in (status, 0, False, loglik, np.nan, values, se)))
