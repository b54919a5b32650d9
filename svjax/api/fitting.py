"""`svjax.fit` and `svjax.loglik`."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from svjax import checks, specs
from svjax.api.fit_result import Fit
from svjax.api.series import as_series, method_for
from svjax.exceptions import SvjaxError, SvjaxWarning
from svjax.inference.estimators import Estimator, LawEstimator
from svjax.inference.grid_fitter import warn_if_inexact
from svjax.inference.method import Method
from svjax.models.parameters import Parameter, checked_values
from svjax.specs import Spec

SINGLE_FIT_TOLERANCE = 1e-6
"""One series can afford the extra passes that settle every printed digit."""


def fit(
    returns: Any,
    model: Spec = "asv",
    estimator: Spec = "grid",
    errors: Spec = "normal",
    *,
    precision: str = "float64",
    **options: Any,
) -> Fit:
    """Estimate a model on one series by maximum likelihood. A NaN return is a missing day.

    Args:
        errors: the error law. A shape that it states, as `t5` does, is held fixed.
        options: settings of the estimator, such as `se="sandwich"`, `fixed={"phi": 0.98}` or `m=2`.
    """
    return plan_fit(returns, model, specs.as_mapping(estimator) | options, errors, precision).run()


def loglik(
    returns: Any,
    params: Mapping[str, float],
    model: Spec = "asv",
    estimator: Spec = "grid",
    errors: Spec = "normal",
    **options: Any,
) -> float:
    """The estimator's log-likelihood at `params`, in float64.

    For `mixture` and `qml` it is that of the log squares, and cannot be compared with the others'.
    """
    _, method = _method(model, specs.as_mapping(estimator) | options, errors, "float64")
    values = all_values(dict(method.fixed) | dict(params), method.parameters)
    series = as_series(returns, min_days=1)
    method, _ = method_for(method, series, min_days=0)
    return method.loglik(np.array(list(values.values())), series.to_numpy())


def all_values(params: Mapping[str, Any], parameters: tuple[Parameter, ...]) -> dict[str, float]:
    """A checked value for each parameter, in their order."""
    values = checked_values(params, parameters, "this model and law")
    if missing := [parameter.name for parameter in parameters if parameter.name not in values]:
        raise SvjaxError(f"params needs a value for {', '.join(missing)} too.")
    return {parameter.name: values[parameter.name] for parameter in parameters}


@dataclass(frozen=True)
class FitPlan:
    """A fit whose settings and series have passed every check."""

    series: pd.Series
    days_used: int
    estimator: Estimator
    method: Method

    def run(self) -> Fit:
        fits = self.method.fit_one(self.series.to_numpy())
        warn_if_inexact(fits.grid_error[0])
        filter = self.method.likelihood.filter
        names = [parameter.name for parameter in filter.parameters]
        options = {name: value for name, value in self.estimator.options().items() if name != "errors"}
        return Fit(
            model=filter.model.name,
            errors=self.method.law.name if self.method.law else None,
            estimator=self.estimator.name,
            options=options | {"se": self.method.se, "fixed": dict(self.method.fixed)},
            params=pd.Series(fits.values[0], names),
            se=pd.Series(fits.se[0], names),
            loglik=float(fits.loglik[0]),
            likelihood_of=filter.likelihood_of,
            grid_error=float(fits.grid_error[0]),
            n=self.days_used,
            status=fits.status_names[0],
            _returns=self.series,
            _method=self.method,
        )


def plan_fit(returns: Any, model: Spec, estimator: Spec, errors: Spec, precision: str) -> FitPlan:
    chosen, method = _method(model, estimator, errors, checks.one_of("precision", precision, specs.PRECISIONS))
    series = as_series(returns)
    method, days_used = method_for(method, series)
    if precision == "float64":
        method = replace(method, tolerance=SINGLE_FIT_TOLERANCE)
    return FitPlan(series, days_used, chosen, method)


def _method(model_spec: Spec, estimator_spec: Spec, errors: Spec, precision: str) -> tuple[Estimator, Method]:
    model, stated = specs.model_from(model_spec)
    law, shape = specs.law_from(errors)
    estimator = specs.estimator_from(estimator_spec)
    if not isinstance(estimator, Estimator):
        raise SvjaxError(f"The estimator {estimator.name} is for studies. On one series, call its estimate method.")
    if not isinstance(estimator, LawEstimator):
        if law.parameters:
            message = f"{estimator.name} estimates the errors' law itself, so errors={law.name} has no effect."
            warnings.warn(message, SvjaxWarning, 4)
    elif estimator.errors is None:
        stated |= shape
    return estimator, estimator.method(model, law, stated, precision, in_study=False)
