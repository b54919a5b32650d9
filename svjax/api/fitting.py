"""`svjax.fit` and `svjax.loglik`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from svjax import checks, specs
from svjax.api.fit_result import Fit
from svjax.api.series import as_series, likelihood_for
from svjax.exceptions import SvjaxError
from svjax.inference.ascent import TOLERANCE
from svjax.inference.estimators import Estimator
from svjax.inference.fitter import Fitter, Method
from svjax.inference.optimizers import OPTIMIZERS
from svjax.inference.scores import loglik_only
from svjax.models.laws import Law
from svjax.models.sv import StochasticVolatility
from svjax.runtime.batching import ONE_SERIES
from svjax.runtime.compiling import program
from svjax.specs import Spec

SINGLE_FIT_TOLERANCE = 1e-6
"""One series can afford the extra passes that settle every printed digit."""


def fit(
    returns: Any,
    model: Spec = "asv",
    estimator: Spec = "mixture",
    errors: Spec = "normal",
    *,
    precision: str = "float64",
    **options: Any,
) -> Fit:
    """Estimate a model on one series by maximum likelihood. A NaN return is a missing day.

    Args:
        errors: the error law. A shape that it states, as `t5` does, is held fixed.
        options: settings of the estimator, such as `m=2` or `fixed={"phi": 0.98}`.
    """
    return plan_fit(returns, model, specs.as_mapping(estimator) | options, errors, precision).run()


@dataclass(frozen=True)
class FitPlan:
    """A fit whose settings and series have passed every check."""

    series: pd.Series
    days_used: int
    model: StochasticVolatility
    law: Law
    estimator: Estimator
    method: Method

    def run(self) -> Fit:
        fitter = Fitter(self.method, ONE_SERIES)
        ((_, fits),) = fitter.add(None, self.series.to_numpy()[:, None], 1) + fitter.flush()
        filter = self.method.likelihood.filter
        names = [parameter.name for parameter in filter.parameters]
        return Fit(
            model=self.model.name,
            errors=self.law.name,
            estimator=self.estimator.name,
            options=self.estimator.options() | {"se": self.method.se, "fixed": dict(self.method.fixed)},
            params=pd.Series(fits.values[0], names),
            se=pd.Series(fits.se[0], names),
            loglik=float(fits.loglik[0]),
            likelihood_of=filter.likelihood_of,
            n=self.days_used,
            status=fits.status_names[0],
        )


def plan_fit(returns: Any, model_spec: Spec, estimator_spec: Spec, errors: Spec, precision: str) -> FitPlan:
    model, stated = specs.model_from(model_spec)
    law, shape = specs.law_from(errors)
    estimator = specs.estimator_from(estimator_spec)
    checks.one_of("precision", precision, specs.PRECISIONS)
    filter = estimator.filter(model, law)
    fixed = specs.fixed_values(stated | shape | dict(estimator.fixed), filter)
    series = as_series(returns)
    likelihood, days_used = likelihood_for(filter, series)
    tolerance = SINGLE_FIT_TOLERANCE if precision == "float64" else TOLERANCE
    optimizer, se = OPTIMIZERS[estimator.optimizer], estimator.se_method(in_study=False)
    return FitPlan(
        series,
        days_used,
        model,
        law,
        estimator,
        Method(likelihood, optimizer, fixed, se, precision, tolerance),
    )


def loglik(
    returns: Any,
    params: Mapping[str, float],
    model: Spec = "asv",
    estimator: Spec = "mixture",
    errors: Spec = "normal",
    **options: Any,
) -> float:
    """The estimator's log-likelihood at `params`, in float64. For `mixture` it is that of the log squares."""
    chosen_model, stated = specs.model_from(model)
    law, shape = specs.law_from(errors)
    filter = specs.estimator_from(specs.as_mapping(estimator) | options).filter(chosen_model, law)
    values = specs.checked_values(stated | shape | dict(params), filter.parameters, "this likelihood")
    if missing := [parameter.name for parameter in filter.parameters if parameter.name not in values]:
        raise SvjaxError(f"params needs a value for {', '.join(missing)} too.")
    series = as_series(returns, min_days=1)
    likelihood, _ = likelihood_for(filter, series, min_days=1)
    working = np.array([each.scale.to_working(np.array([values[each.name]])) for each in filter.parameters])
    return float(np.asarray(program(loglik_only, likelihood)(working, series.to_numpy()[:, None]))[0])
