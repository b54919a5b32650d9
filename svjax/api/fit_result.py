"""What `svjax.fit` gives."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from svjax import checks
from svjax.api.choosing import days_used, mismatches, sample_for
from svjax.api.volatility import BAND_LEVELS, state_table
from svjax.data.gate import Observed
from svjax.data.regressors import GivenRegressors
from svjax.exceptions import SvjaxError, warn
from svjax.filters.jumps import jump_probabilities
from svjax.inference.ascent import SUCCESS_NAMES
from svjax.inference.estimators import FilterEstimator
from svjax.inference.method import Fits, Method
from svjax.models.intervals import confidence_interval
from svjax.models.returns import ReturnModel
from svjax.models.state_space import StateSpace
from svjax.models.structure import Arfima
from svjax.risk.horizons import MAX_HORIZON, forecast
from svjax.risk.measures import LEVELS, Risk, checked_levels, checked_quantiles
from svjax.risk.plausibility import is_plausible
from svjax.risk.predictive import PredictiveDistributions, returns_model
from svjax.runtime.batching import Resources, with_own_resources
from svjax.runtime.compiling import program

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CLEAR_GAIN = 4
"""About half the 95% point of a chi-square with three degrees of freedom."""
ADVICE = {
    "iteration_limit": "The optimiser ran out of passes, so these are not estimates. Try fixing a parameter.",
    "stalled": "The optimiser found no way uphill, so these are not estimates. Try fixing a parameter.",
    "non_finite": "The likelihood could not be computed. Look for extreme values in the series.",
    "unmixed": "The sampler ran out of draws before its checks were met, so do not trust these figures. "
    "Raise estimator.max_draws, tighten a prior, or try another sampler.",
}


@dataclass(frozen=True, repr=False, eq=False)
class Fit:
    model: str
    errors: str | None
    """The law assumed. `mixture` assumes none."""
    estimator: str
    options: dict[str, Any]
    params: pd.Series
    se: pd.Series
    loglik: float
    likelihood_of: str
    """`returns` or `log squares`. Likelihoods of different things, and their AIC and BIC, cannot be compared."""
    grid_error: float
    """How far a finer and wider grid moves `loglik`. NaN for the other estimators."""
    n: int
    status: str
    _observed: Observed
    _mismatches: list[str]
    _method: Method
    _resources: Resources

    @classmethod
    def of(
        cls,
        estimator: FilterEstimator,
        method: Method,
        observed: Observed,
        fits: Fits,
        resources: Resources,
        **more: Any,
    ) -> "Fit":
        filter, names = method.likelihood.filter, [parameter.name for parameter in method.parameters]
        options = {name: value for name, value in estimator.options().items() if name != "errors"}
        seen = filter.likelihood_of if observed.are_returns else "observations"
        return cls(
            model=filter.model.name,
            errors=method.law.name if method.law and observed.are_returns else None,
            estimator=estimator.name,
            options=options | {"se": method.se, "fixed": dict(method.fixed)},
            params=pd.Series(fits.values[0], names),
            se=pd.Series(fits.se[0], names),
            loglik=float(fits.loglik[0]),
            likelihood_of=seen + " and log realized variances" * filter.model.measured,
            grid_error=float(fits.grid_error[0]),
            n=days_used(method, observed),
            status=fits.status_names[0],
            _observed=observed,
            _mismatches=mismatches(estimator, method, observed),
            _method=method,
            _resources=resources,
            **more,
        )

    @property
    def aic(self) -> float:
        return 2 * self._estimated - 2 * self.loglik

    @property
    def bic(self) -> float:
        return math.log(self.n) * self._estimated - 2 * self.loglik

    @cached_property
    def _data(self) -> np.ndarray:
        return sample_for(self._method, self._observed)

    @property
    def _model(self) -> StateSpace:
        return self._method.likelihood.filter.model

    @property
    def _estimated(self) -> int:
        return len(self.params) - len(self.options["fixed"])

    def intervals(self, level: float = 0.95) -> pd.DataFrame:
        """Confidence intervals that stay inside each parameter's range, as columns `lower` and `upper`."""
        checks.share("level", level)
        rows = [confidence_interval(each, self.params, self.se, self.n, level) for each in self._method.parameters]
        return pd.DataFrame(np.array(rows), self.params.index, ["lower", "upper"])

    @cached_property
    def volatility(self) -> pd.DataFrame:
        """Each day's median volatility: `predicted` from earlier days, `filtered` with that day, `smoothed` with all.

        Each has a 95% band in `_lower` and `_upper`, which takes the parameters as known.
        """
        returns_model(self._method)
        return np.exp(self.state / 2)

    @cached_property
    @with_own_resources
    def state(self) -> pd.DataFrame:
        """The latent state, with the columns of `volatility`: the log-variance, or the h of a `StateSpaceModel`."""
        return self._by_day(state_table(self._state_quantiles()))

    def _state_quantiles(self) -> dict[str, np.ndarray]:
        paths = self._method.log_variance(BAND_LEVELS, self.params.to_numpy()[None], self._data[:, None])
        return {name: np.asarray(path)[..., 0] for name, path in paths._asdict().items()}

    @cached_property
    @with_own_resources
    def jump_probability(self) -> pd.Series | None:
        """Each day's probability of a jump, given all returns. None for a model without jumps."""
        if not self._has_jumps:
            return None
        method, draws = self._method, self._estimates
        lanes = np.repeat(self._data[:, None], len(draws), 1)
        likelihood, constants = method.settled(draws, lanes)
        found = np.mean(
            np.asarray(program(jump_probabilities, likelihood)(method.working(draws).T, constants, lanes)), 1
        )
        by_day = np.where(self._observed.counted, self._observed.by_day(found), np.nan)
        return pd.Series(by_day, self._observed.calendar.labels, name="jump_probability")

    @property
    def _has_jumps(self) -> bool:
        return (returns := self._model.structure(ReturnModel)) is not None and returns.additions.jumps

    def _by_day(self, table: pd.DataFrame) -> pd.DataFrame:
        return pd.DataFrame(self._observed.by_day(table.to_numpy()), self._observed.calendar.labels, table.columns)

    @cached_property
    @with_own_resources
    def residuals(self) -> pd.Series:
        """The normal score of each return under its predictive distribution: N(0, 1) if the model is right.

        `mixture` assumes no law, and gives the standardised returns.
        """
        return pd.Series(
            self._observed.by_day(self._predictive.residuals(), np.nan),
            self._observed.calendar.labels,
            name="PIT residuals" if self.errors else "standardised returns",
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
        """`volatility`, `var_<level>` and `es_<level>` of each coming day, and with `total_` of the sum up to it.

        Args:
            levels: percents of the return's distribution: 1 for a long position, 99 for a short one.
            quantiles: from the standardised `residuals`, or from the model's `predictive` distribution.
            seed: of the paths that are simulated beyond the first day.
            mean_regressors, variance_regressors: their values on the coming days, if the fit has any. Rows with dates
                are matched by date, so one table can serve both the fit and its forecast.
        """
        levels, quantiles = checked_levels(levels), checked_quantiles(quantiles, self._method)
        horizon, seed = checks.whole_number("horizon", horizon, 1, MAX_HORIZON), checks.whole_number("seed", seed, 0)
        future, labels = self._coming(horizon, GivenRegressors(mean_regressors, variance_regressors))
        with np.errstate(all="ignore"):  # of a degenerate fit, which the check then finds
            return self._forecast_table(
                *forecast(self._before(future), future, levels, quantiles, seed), levels, labels
            )

    def _coming(self, horizon: int, regressors: GivenRegressors) -> tuple[np.ndarray, pd.Index]:
        """The regressors of the coming days, and their labels."""
        return regressors.after(self._observed.calendar, horizon, returns_model(self._method).additions.regressors)

    def _forecast_table(
        self, daily: Risk, total: Risk, levels: Sequence[float], labels: pd.Index, name: str = ""
    ) -> pd.DataFrame:
        """Checked, with any mean added back, and labelled with the coming days."""
        first, observed = Risk(*(each[..., :1] for each in daily)), self._observed
        if self.status not in SUCCESS_NAMES:
            warn(f"{name}This forecast is from a fit whose status is {self.status}. {ADVICE[self.status]}")
        elif not (is_plausible(first, levels, observed.present[:, None]) and np.isfinite(np.vstack(daily)).all()):
            warn(
                f"{name}This forecast is implausible beside the size of the returns, so do not use it. "
                "Look for stale prices or extreme values, or try a simpler model."
            )
        mean, days = self._mean_to_add(), np.arange(1, len(daily.volatility) + 1)
        columns = daily.shifted(mean).columns(levels) | total.shifted(mean * days).columns(levels, "total_")
        return pd.DataFrame(columns, labels)

    def _mean_to_add(self) -> float:
        if math.isnan(self._observed.mean):
            warn(
                "These returns were demeaned and then changed, so the forecast cannot add their mean back. "
                "Read them without demean, and fit with demean=True."
            )
        return np.nan_to_num(self._observed.mean)

    @property
    def _draws(self) -> np.ndarray:
        return self.params.to_numpy()[None]

    @property
    def _estimates(self) -> np.ndarray:
        if self.params.isna().any():
            raise SvjaxError(f"This fit has no estimates. {ADVICE[self.status]}")
        return self._draws

    def _and_next_day(self, future: np.ndarray) -> np.ndarray:
        """The data, and a row that has only the first day of the `future` regressors."""
        rows = np.concatenate([self._data, self._data[:1] * np.nan])
        if future.size:
            rows[-1, -future.shape[1] :] = future[0]
        return rows

    def _before(self, future: np.ndarray) -> PredictiveDistributions:
        if not future.size:
            return self._predictive
        return PredictiveDistributions(self._method, self._estimates[None], self._and_next_day(future)[:, None])

    @cached_property
    @with_own_resources
    def _predictive(self) -> PredictiveDistributions:
        return PredictiveDistributions(self._method, self._estimates[None], self._and_next_day(np.empty(0))[:, None])

    def plot(self) -> "Figure":
        """The volatility, with a QQ plot and correlograms of the residuals. Keep it with `.savefig(name)`."""
        from svjax.report.figures.series import fit_figure

        return fit_figure(
            pd.Series(self._observed.returns, self._observed.calendar.axis),
            self.volatility,
            self.residuals,
            self.residuals.name,
        )

    @property
    def title(self) -> str:
        shown = [f"{name}={value}" for name, value in self.options.items() if name not in ("optimizer", "se", "fixed")]
        return " ".join([self._model_title, "by", self.estimator, *shown])

    @property
    def _model_title(self) -> str:
        return self._model.title + f" with {self.errors} errors" * bool(self.errors)

    def summary(self) -> str:
        return "\n".join(
            [f"{self.title} on {self.n:,} {self._unit}: {self.status}", "", *self._figures(), *self._cautions()]
        )

    @property
    def _unit(self) -> str:
        return "returns" if self._observed.are_returns else "observations"

    @property
    def _width(self) -> int:
        """Of the column of names."""
        return max(8, *map(len, self.params.index))

    def _figures(self) -> list[str]:
        table = pd.concat(
            [self.params, self.se.drop(self._on_an_edge if self.status == "boundary" else []), self.intervals()], axis=1
        )
        return [
            f"{'':{self._width}}{'estimate':>11}{'se':>11}{'95% interval':>22}",
            *(
                f"{name:{self._width}}{formatted(row, 'fixed' if name in self.options['fixed'] else '-')}"
                for name, row in table.iterrows()
            ),
            "",
            f"Log-likelihood of the {self.likelihood_of}: {self.loglik:.3f}   AIC {self.aic:.2f}   BIC {self.bic:.2f}",
            f"Standard errors: {self.options['se']}",
        ]

    @property
    def _on_an_edge(self) -> list[str]:
        return [each.name for each in self._method.estimated if np.isclose(self.params[each.name], each.searched).any()]

    def _cautions(self) -> list[str]:
        cautions = [ADVICE[self.status]] if self.status in ADVICE else []
        if self.status == "boundary":
            edges = ", ".join(self._on_an_edge)
            cautions.append(f"On the edge of its range: {edges}. A parameter with no interval is taken as known.")
        cautions += [message for message, holds in self._model.cautions(self.params).items() if holds]
        if self.likelihood_of != self._unit:
            cautions.append("This likelihood, and its AIC and BIC, cannot be compared with one of the returns.")
        if (mean := self._observed.mean) and not math.isnan(mean):
            cautions.append(f"The mean of {mean:.4g} was taken out of the returns. Forecasts add it back.")
        return cautions + self._mismatches + self._identification_cautions()

    def _identification_cautions(self) -> list[str]:
        cautions: list[str] = []
        if self.params.isna().any():
            return cautions
        if (
            self.status in ("converged", "boundary")
            and self.se.drop([*self.options["fixed"], *self._on_an_edge]).isna().any()
        ):
            cautions.append(
                "The likelihood is flat in some direction here, so there are no standard errors. se=opg may give some."
            )
        if (
            self._has_jumps and "jump_rate" not in self.options["fixed"]
        ):  # nothing in one fit shows which are too narrow
            cautions.append(
                "Many small jumps look like a few large ones, so the jumps' parameters are often weakly identified, "
                "and their intervals can be too narrow."
            )
        # A ratio of quasi-likelihoods is no chi-square, so there sigma's standard error has a say too.
        unclear = self.likelihood_of == "log squares" and self.params.get("sigma", math.nan) < 2 * self.se.get(
            "sigma", 0
        )
        if unclear or self._gain_over_constant_volatility < _CLEAR_GAIN:
            cautions.append("A constant volatility fits about as well, so the estimates of its dynamics mean little.")
        return cautions

    @cached_property
    @with_own_resources
    def _gain_over_constant_volatility(self) -> float:
        """A likelihood ratio, since a standard error of sigma says little where phi is not identified."""
        quick = self._method.quick()
        if (arfima := self._model.structure(Arfima)) is None or self._model.measured:
            return math.nan
        constant = {name: value for name, value in arfima.constant_volatility.items() if name in self.params}
        simpler = replace(quick, fixed=tuple((dict(quick.fixed) | constant).items()), se="opg")
        return self.loglik - simpler.fit_one(self._data).loglik[0]

    def to_dict(self) -> dict[str, Any]:
        """The content of `fit.json`."""
        content = {field.name: getattr(self, field.name) for field in fields(self) if not field.name.startswith("_")}
        by_name = {
            "params": self.params.to_dict(),
            "se": self.se.to_dict(),
            "intervals": self.intervals().to_dict("index"),
        }
        content["model_options"] = self._model.options
        return content | by_name | {"aic": self.aic, "bic": self.bic, "cautions": self._cautions()}

    def __repr__(self) -> str:
        return self.summary()


def formatted(row: pd.Series, absent: str) -> str:
    return "".join(
        f"{absent:>11}" if pd.isna(v) else f"{v:11.4f}" if 1e-3 <= abs(v) < 1e5 or v == 0 else f"{v:11.2e}" for v in row
    )
