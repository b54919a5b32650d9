"""`svjax.fit` on a table of assets."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from svjax.api.fit_result import Fit
from svjax.api.posterior import result_of
from svjax.data.gate import Assets
from svjax.data.regressors import GivenRegressors
from svjax.exceptions import SvjaxError, warn
from svjax.inference.ascent import SUCCESS_NAMES
from svjax.inference.estimators import FilterEstimator
from svjax.inference.many import Fitted, fit_many
from svjax.inference.method import Method
from svjax.regressors import SETTINGS
from svjax.risk.measures import LEVELS, Risk, checked_levels, checked_quantiles
from svjax.risk.predictive import PredictiveDistributions
from svjax.runtime.batching import Batching, Resources, plan_batching, with_own_resources, within_memory


class Panel(Mapping[Any, Fit]):
    """A `Fit` for each column. `params`, `se`, `loglik` and `status` gather theirs, with a row for every column."""

    def __init__(self, fits: dict[Any, Fit], assets: Assets, method: Method, resources: Resources) -> None:
        self._fits, self._method, self._resources = fits, method, resources
        refused, columns = assets.refused, assets.columns
        self.refused = refused
        """Why, for each column that could not be fitted."""
        own, names = [fits.get(name) for name in columns], [each.name for each in method.parameters]
        self.params, self.se = (
            pd.DataFrame(
                [getattr(fit, kind).to_numpy() if fit else np.full(len(names), np.nan) for fit in own], columns, names
            )
            for kind in ("params", "se")
        )
        self.loglik = pd.Series([fit.loglik if fit else np.nan for fit in own], columns)
        self.status = pd.Series([fit.status if fit else "refused" for fit in own], columns)

    def __getitem__(self, column: Any) -> Fit:
        if column in self.refused:
            raise KeyError(f"{column} was not fitted: {self.refused[column]}")
        return self._fits[column]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    def table(self) -> pd.DataFrame:
        return pd.concat(
            [self.status.rename("status"), self.loglik.rename("loglik"), self.params, self.se.add_prefix("se_")], axis=1
        )

    @with_own_resources
    def forecast(
        self,
        horizon: int = 1,
        levels: Sequence[float] = LEVELS,
        quantiles: str = "auto",
        seed: int = 1,
        *,
        mean_regressors: Any = None,
        variance_regressors: Any = None,
    ) -> pd.DataFrame:
        """Each column's `Fit.forecast`, one below the other. A column whose fit failed has none."""
        fits = {name: fit for name, fit in self.items() if fit.status in SUCCESS_NAMES}
        if not fits:
            raise SvjaxError("No fit succeeded, so there is nothing to forecast. See .status.")
        regressors = GivenRegressors(mean_regressors, variance_regressors)
        if horizon == 1 and not self._method.one_at_a_time and not self._method.likelihood.priors:
            tables = self._next_days(
                fits, regressors, checked_levels(levels), checked_quantiles(quantiles, self._method)
            )
        else:
            tables = [
                fit.forecast(horizon, levels, quantiles, seed, **dict(zip(SETTINGS, regressors, strict=True)))
                for fit in fits.values()
            ]
        table, assets = pd.concat(tables), pd.Index(list(fits), name="asset", tupleize_cols=False)
        return table.set_axis(pd.MultiIndex.from_arrays([assets.repeat(len(tables[0])), table.index]))

    def _next_days(
        self, fits: dict[Any, Fit], regressors: GivenRegressors, levels: Sequence[float], quantiles: str
    ) -> list[pd.DataFrame]:
        """In one batch, where a series at a time would compile a program for each length."""
        futures, labels = zip(*(fit._coming(1, regressors) for fit in fits.values()), strict=True)
        series = [fit._and_next_day(future) for fit, future in zip(fits.values(), futures, strict=True)]
        values = np.array([fit.params for fit in fits.values()])
        with np.errstate(all="ignore"):
            predictive = PredictiveDistributions(self._method, values[:, None], _as_lanes(series))
            risk = predictive.next_day(np.array(list(map(len, series))) - 1, levels, quantiles)
        risks = (Risk(*(each[..., k : k + 1] for each in risk)) for k in range(len(fits)))
        return [
            fit._forecast_table(own, own, levels, days, f"{name}: ")
            for (name, fit), own, days in zip(fits.items(), risks, labels, strict=True)
        ]

    def summary(self) -> str:
        table = (
            self.table()
            .drop(columns=self.se.add_prefix("se_").columns)
            .to_string(max_rows=60, float_format="{:.4f}".format)
        )
        return f"{next(iter(self.values())).title} on {len(self.status):,} series\n\n{table}"

    def __repr__(self) -> str:
        return self.summary()


def fit_panel(assets: Assets, estimator: FilterEstimator, method: Method, resources: Resources) -> Panel:
    """A column that cannot be fitted is named in a warning, and holds up no other."""
    if not assets.admitted:
        raise SvjaxError(f"No column can be fitted. {next(iter(assets.refused.values()))}")
    if assets.refused:
        first, reason = next(iter(assets.refused.items()))
        warn(f"{len(assets.refused)} of {len(assets.columns)} columns were not fitted. {first}: {reason}")

    names, observed = list(assets.admitted), list(assets.admitted.values())
    lanes = _as_lanes([each.sample(measured=False) for each in observed])
    method, fits = replace(method, likelihood=replace(method.likelihood, gaps=True)), {}

    def deliver(fitted: Fitted) -> None:
        for row, number in enumerate(fitted.numbers):
            fits[number] = result_of(
                estimator, method, observed[number], fitted.fits.take(slice(row, row + 1)), resources
            )

    def plan(resources: Resources) -> Batching:
        return plan_batching(len(names), len(lanes), resources)

    def attempt(resources: Resources) -> None:
        fit_many(method, lambda numbers: lanes[:, numbers], [range(len(names))], plan(resources), resources, deliver)

    within_memory(resources, attempt, lambda each: plan(each).lanes)
    return Panel({name: fits[number] for number, name in enumerate(names)}, assets, method, resources)


def _as_lanes(series: list[np.ndarray]) -> np.ndarray:
    """Each followed by at least one row of NaN."""
    lanes = np.full((max(map(len, series)) + 1, len(series), *series[0].shape[1:]), np.nan)
    for lane, own in enumerate(series):
        lanes[: len(own), lane] = own
    return lanes
