"""What `svjax.fit` gives."""

import math
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from svjax.api.volatility import BAND_LEVELS, volatility_table
from svjax.exceptions import SvjaxError
from svjax.inference.intervals import confidence_interval
from svjax.inference.method import Method

_CONSTANT_VOLATILITY = {"phi": 0.0, "sigma": 1e-6, "rho": 0.0}
_CLEAR_GAIN = 4
"""About half the 95% point of a chi-square with three degrees of freedom."""
_ADVICE = {
    "boundary": "A parameter ended on the edge of its range. The standard errors of the others are conditional on it.",
    "iteration_limit": "The optimiser ran out of passes, so these are not estimates. Try fixing a parameter.",
    "stalled": "The optimiser found no way uphill, so these are not estimates. Try fixing a parameter.",
    "non_finite": "The likelihood could not be computed. Look for extreme values in the series.",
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
    _returns: pd.Series
    _method: Method

    @property
    def aic(self) -> float:
        return 2 * self._estimated - 2 * self.loglik

    @property
    def bic(self) -> float:
        return math.log(self.n) * self._estimated - 2 * self.loglik

    @property
    def _estimated(self) -> int:
        return len(self.params) - len(self.options["fixed"])

    def intervals(self, level: float = 0.95) -> pd.DataFrame:
        """Confidence intervals that stay inside each parameter's range, as columns `lower` and `upper`."""
        if not 0 < level < 1:
            raise SvjaxError(f"level={level} is not allowed: give a share between 0 and 1, such as 0.95.")
        rows = [confidence_interval(each, self.params, self.se, self.n, level) for each in self._method.parameters]
        return pd.DataFrame(np.array(rows), self.params.index, ["lower", "upper"])

    @cached_property
    def volatility(self) -> pd.DataFrame:
        """Each day's median volatility: `predicted` from earlier days, `filtered` with that day, `smoothed` with all.

        Each has a 95% band in `_lower` and `_upper`, which takes the parameters as known.
        """
        paths = self._method.log_variance(BAND_LEVELS, self.params.to_numpy()[None], self._returns.to_numpy()[:, None])
        return volatility_table(
            {name: np.asarray(path)[..., 0] for name, path in paths._asdict().items()}, self._returns.index
        )

    @property
    def title(self) -> str:
        shown = [f"{name}={value}" for name, value in self.options.items() if name not in ("optimizer", "se", "fixed")]
        return " ".join(
            [self.model, *([f"with {self.errors} errors"] if self.errors else []), "by", self.estimator, *shown]
        )

    def summary(self) -> str:
        table = pd.concat([self.params.rename("estimate"), self.se.rename("se"), self.intervals()], axis=1)
        lines = [
            f"{self.title} on {self.n:,} returns: {self.status}",
            "",
            f"{'':8}{'estimate':>11}{'se':>11}{'95% interval':>22}",
        ]
        for name, row in table.iterrows():
            absent = "fixed" if name in self.options["fixed"] else "-"
            lines.append(
                f"{name:8}"
                + "".join(f"{absent:>11}" if pd.isna(v) else f"{v:11.4f}" if v < 1e5 else f"{v:11.1e}" for v in row)
            )
        lines += [
            "",
            f"Log-likelihood of the {self.likelihood_of}: {self.loglik:.3f}   AIC {self.aic:.2f}   BIC {self.bic:.2f}",
            f"Standard errors: {self.options['se']}",
        ]
        return "\n".join([*lines, *self._cautions()])

    def _cautions(self) -> list[str]:
        cautions = [_ADVICE[self.status]] if self.status in _ADVICE else []
        if self.likelihood_of != "returns":
            cautions.append("This likelihood, and its AIC and BIC, cannot be compared with one of the returns.")
        if self.status == "converged" and self.se.drop(list(self.options["fixed"])).isna().any():
            cautions.append("The likelihood is flat in some direction here, so there are no standard errors.")
        # A ratio of quasi-likelihoods is no chi-square, so there sigma's standard error has a say too.
        unclear = self.likelihood_of != "returns" and self.params.get("sigma", math.nan) < 2 * self.se.get("sigma", 0)
        if unclear or self._gain_over_constant_volatility < _CLEAR_GAIN:
            cautions.append("A constant volatility fits about as well, so the estimates of its dynamics mean little.")
        return cautions

    @cached_property
    def _gain_over_constant_volatility(self) -> float:
        """A likelihood ratio, since a standard error of sigma says little where phi is not identified."""
        quick = self._method.quick()
        constant = {name: value for name, value in _CONSTANT_VOLATILITY.items() if name in self.params}
        if "sigma" not in constant:
            return math.nan
        simpler = replace(quick, fixed=tuple((dict(quick.fixed) | constant).items()), se="opg")
        return self.loglik - simpler.fit_one(self._returns.to_numpy()).loglik[0]

    def to_dict(self) -> dict[str, Any]:
        """The content of `fit.json`."""
        content = {field.name: getattr(self, field.name) for field in fields(self) if not field.name.startswith("_")}
        by_name = {
            "params": self.params.to_dict(),
            "se": self.se.to_dict(),
            "intervals": self.intervals().to_dict("index"),
        }
        return content | by_name | {"aic": self.aic, "bic": self.bic, "cautions": self._cautions()}

    def __repr__(self) -> str:
        return self.summary()
