"""`svjax.fit` and `svjax.loglik`."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from svjax import specs
from svjax.api.choosing import choose_method, default_estimator, warn_of_cautions
from svjax.api.fit_result import ADVICE, Fit
from svjax.api.panel import Panel, fit_panel
from svjax.api.posterior import result_of
from svjax.api.realized_measure import split_columns
from svjax.api.series import data_for, method_for, observed
from svjax.exceptions import SvjaxError, SvjaxWarning
from svjax.inference.estimators import Estimator
from svjax.inference.grid_fitter import warn_if_inexact
from svjax.inference.method import Method
from svjax.models.parameters import Parameter, checked_values
from svjax.runtime.batching import Resources, with_own_resources
from svjax.specs import Spec


def fit(
    returns: Any,
    model: Spec = "asv",
    estimator: Spec | None = None,
    errors: Spec = "normal",
    *,
    realized: Any = None,
    realized_as: str = "auto",
    precision: str = "float64",
    devices: str | int = "auto",
    kernel: str = "auto",
    **options: Any,
) -> Any:
    """Estimate a model by maximum likelihood, or draw its `Posterior`. A NaN return is a missing day.

    One series gives a `Fit`. A DataFrame of several gives a `Panel`, whose columns are fitted in one batch.

    Args:
        estimator: by default `grid` for one series, and `quadrature` for several, for long memory and for `thsv`.
        errors: the error law. A shape that it states, as `t5` does, is held fixed.
        realized: for `rsv`, each day's realized variance, or its column if `returns` is a table with a `return`.
        realized_as: `variance`, `volatility` or `log`, if the values are not to be judged.
        devices: `auto` is the CPU, which is the quicker for a few series. Otherwise as in `study`.
        kernel: as in `study`. Both hold for the fit's volatility and forecasts too.
        options: settings of the estimator, such as `se="sandwich"`, `fixed={"phi": 0.98}` or `m=2`.
    """
    returns, realized = split_columns(returns, realized)
    estimator = estimator or default_estimator(model, _is_table(returns))
    return plan_fit(
        returns,
        model,
        specs.as_mapping(estimator) | options,
        errors,
        precision,
        realized,
        realized_as,
        Resources.for_few_series(devices, kernel),
    ).run()


def loglik(
    returns: Any,
    params: Mapping[str, float],
    model: Spec = "asv",
    estimator: Spec | None = None,
    errors: Spec = "normal",
    *,
    realized: Any = None,
    realized_as: str = "auto",
    devices: str | int = "auto",
    kernel: str = "auto",
    **options: Any,
) -> float:
    """The estimator's log-likelihood at `params`, in float64.

    For `mixture` and `qml` it is that of the log squares, and cannot be compared with the others'.
    The other arguments are as in `fit`.
    """
    estimator = estimator or default_estimator(model, several=False)
    _, method = choose_method(model, specs.as_mapping(estimator) | options, errors, "float64")
    values = all_values(dict(method.fixed) | dict(params), method.parameters)
    series, variances = observed(returns, realized, realized_as, min_days=1)
    method, _ = method_for(method, series, min_days=0)
    with Resources.for_few_series(devices, kernel).in_use():
        return method.loglik(np.array(list(values.values())), data_for(method, series, variances))


def all_values(params: Mapping[str, Any], parameters: tuple[Parameter, ...]) -> dict[str, float]:
    """A checked value for each parameter, in their order."""
    values = checked_values(params, parameters, "this model and law")
    if missing := [parameter.name for parameter in parameters if parameter.name not in values]:
        raise SvjaxError(f"params needs a value for {', '.join(missing)} too.")
    return {parameter.name: values[parameter.name] for parameter in parameters}


@dataclass(frozen=True)
class FitPlan:
    """A fit whose settings have passed every check."""

    returns: pd.Series | pd.DataFrame
    days_used: int
    estimator: Estimator
    method: Method
    data: np.ndarray
    _resources: Resources

    @with_own_resources
    def run(self) -> Fit | Panel:
        result: Fit | Panel
        if isinstance(self.returns, pd.DataFrame):
            result = fit_panel(self.returns, self.estimator, self.method, self._resources)
        else:
            fits = self.method.fit_one(self.data)
            warn_if_inexact(fits.grid_error[0])
            result = result_of(
                self.estimator, self.method, self.returns, self.data, self.days_used, fits, self._resources
            )
        warn_of_cautions(self.method.likelihood.filter.model, result.params, 5)
        if np.any(result.status == "unmixed"):
            warnings.warn(ADVICE["unmixed"], SvjaxWarning, 4)
        return result


def plan_fit(
    returns: Any,
    model: Spec,
    estimator: Spec,
    errors: Spec,
    precision: str,
    realized: Any,
    realized_as: str,
    resources: Resources,
) -> FitPlan:
    chosen, method = choose_method(model, estimator, errors, precision)
    method = method.for_one_series()
    if _is_table(returns):
        if realized is not None or method.likelihood.filter.model.measured:
            raise SvjaxError(
                "A realized measure goes with one series. Give a table of return and realized, or one column."
            )
        return FitPlan(pd.DataFrame(returns), 0, chosen, method, np.empty(0), resources)
    series, variances = observed(returns, realized if method.likelihood.filter.model.measured else None, realized_as)
    method, days_used = method_for(method, series)
    return FitPlan(series, days_used, chosen, method, data_for(method, series, variances), resources)


def _is_table(returns: Any) -> bool:
    return getattr(returns, "ndim", 1) == 2 and returns.shape[1] != 1
