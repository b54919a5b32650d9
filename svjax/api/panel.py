"""`svjax.fit` on a table of assets."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from svjax.api.fit_result import Fit, coming_days
from svjax.api.posterior import result_of
from svjax.api.series import as_series, days_used
from svjax.exceptions import SvjaxError, SvjaxWarning
from svjax.inference.ascent import SUCCESS_NAMES
from svjax.inference.estimators import Estimator
from svjax.inference.many import Fitted, fit_many
from svjax.inference.method import Method
from svjax.risk.measures import LEVELS, checked_levels, checked_quantiles
from svjax.risk.outlook import Outlook
from svjax.runtime.batching import Batching, Resources, plan_batching, with_own_resources, within_memory


class Panel(Mapping[Any, Fit]):
    """A `Fit` for each column. `params`, `se`, `loglik` and `status` gather theirs, with a row for every column."""

    def __init__(
        self,
        fits: dict[Any, Fit],
        refused: dict[Any, str],
        columns: pd.Index,
        method: Method,
        series: dict[Any, pd.Series],
        resources: Resources,
    ) -> None:
        self._fits, self._method, self._series = fits, method, series
        self._resources = resources
        self.refused = refused
        """Why, for each column that could not be fitted."""
        self.params, self.se = (
            pd.DataFrame([getattr(fit, name) for fit in fits.values()], columns[columns.isin(list(fits))]).reindex(
                columns
            )
            for name in ("params", "se")
        )
        self.loglik = pd.Series([fits[name].loglik if name in fits else np.nan for name in columns], columns)
        self.status = pd.Series([fits[name].status if name in fits else "refused" for name in columns], columns)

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
        self, horizon: int = 1, levels: Sequence[float] = LEVELS, quantiles: str = "auto", seed: int = 1
    ) -> pd.DataFrame:
        """Each column's `Fit.forecast`, one below the other. A column whose fit failed has none."""
        fits = {name: fit for name, fit in self.items() if fit.status in SUCCESS_NAMES}
        if not fits:
            raise SvjaxError("No fit succeeded, so there is nothing to forecast. See .status.")
        if horizon == 1 and not self._method.one_at_a_time and not self._method.likelihood.priors:
            tables = self._next_days(fits, checked_levels(levels), checked_quantiles(quantiles, self._method))
        else:
            tables = {name: fit.forecast(horizon, levels, quantiles, seed) for name, fit in fits.items()}
        return pd.concat(tables, names=["asset"])

    def _next_days(self, fits: dict[Any, Fit], levels: Sequence[float], quantiles: str) -> dict[Any, pd.DataFrame]:
        """In one batch, where a series at a time would compile a program for each length."""
        series, values = [self._series[name] for name in fits], self.params.loc[list(fits)].to_numpy()
        risk = Outlook(self._method, values[:, None], _as_lanes(series)).next_day(
            np.array(list(map(len, series))), levels, quantiles
        )
        table = pd.DataFrame(risk.columns(levels) | risk.columns(levels, "total_"))
        return {name: table.iloc[[k]].set_axis(coming_days(series[k].index, 1)) for k, name in enumerate(fits)}

    def summary(self) -> str:
        table = (
            self.table()
            .drop(columns=self.se.add_prefix("se_").columns)
            .to_string(max_rows=60, float_format="{:.4f}".format)
        )
        return f"{next(iter(self.values())).title} on {len(self.status):,} series\n\n{table}"

    def __repr__(self) -> str:
        return self.summary()


def fit_panel(frame: pd.DataFrame, estimator: Estimator, method: Method, resources: Resources) -> Panel:
    """A column that cannot be fitted is named in a warning, and holds up no other."""
    if frame.columns.has_duplicates:
        raise SvjaxError(
            f"The column {frame.columns[frame.columns.duplicated()][0]} appears twice. Give each its own name."
        )
    series, refused = {}, {}
    for name in frame:
        try:
            own = as_series(frame[name])
            # From its own first day: assets listed late are padded at the end, where padding changes nothing.
            seen = np.flatnonzero(own.notna())
            own = own.iloc[seen[0] : seen[-1] + 1]
            series[name] = own, days_used(method, own)
        except SvjaxError as error:
            refused[name] = str(error)
    if not series:
        raise SvjaxError(f"No column can be fitted. {next(iter(refused.values()), 'The table is empty.')}")
    if refused:
        first, reason = next(iter(refused.items()))
        warnings.warn(f"{len(refused)} of {frame.shape[1]} columns were not fitted. {first}: {reason}", SvjaxWarning, 5)

    names, lanes = list(series), _as_lanes([own for own, _ in series.values()])
    method, fits = replace(method, likelihood=replace(method.likelihood, gaps=True)), {}

    def deliver(fitted: Fitted) -> None:
        for row, number in enumerate(fitted.numbers):
            own, used = series[names[number]]
            fits[number] = result_of(
                estimator, method, own, own.to_numpy(), used, fitted.fits.take(slice(row, row + 1)), resources
            )

    def plan(resources: Resources) -> Batching:
        return plan_batching(len(names), len(lanes), resources)

    def attempt(resources: Resources) -> None:
        fit_many(method, lambda numbers: lanes[:, numbers], [range(len(names))], plan(resources), resources, deliver)

    within_memory(resources, attempt, lambda each: plan(each).lanes)
    return Panel(
        {name: fits[number] for number, name in enumerate(names)},
        refused,
        frame.columns,
        method,
        {name: own for name, (own, _) in series.items()},
        resources,
    )


def _as_lanes(series: list[pd.Series]) -> np.ndarray:
    """Each followed by at least one NaN, the row of the day that it forecasts."""
    lanes = np.full((max(map(len, series)) + 1, len(series)), np.nan)
    for lane, own in enumerate(series):
        lanes[: len(own), lane] = own
    return lanes
