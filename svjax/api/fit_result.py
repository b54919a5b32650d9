"""What `svjax.fit` gives."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

_ADVICE = {
    "boundary": "A parameter ended on the edge of its range. The standard errors of the others are conditional on it.",
    "iteration_limit": "The optimiser ran out of passes, so these are not estimates. Try fixing a parameter.",
    "stalled": "The optimiser found no way uphill, so these are not estimates. Try fixing a parameter.",
    "non_finite": "The likelihood could not be computed. Look for extreme values in the series.",
}


@dataclass(frozen=True, repr=False)
class Fit:
    model: str
    errors: str
    estimator: str
    options: dict[str, Any]
    params: pd.Series
    se: pd.Series
    loglik: float
    likelihood_of: str
    """`returns` or `log squares`. Likelihoods of different things cannot be compared."""
    n: int
    status: str

    def summary(self) -> str:
        shown = {name: value for name, value in self.options.items() if name not in ("optimizer", "se", "fixed")}
        estimator = " ".join([self.estimator, *(f"{name}={value}" for name, value in shown.items())])
        lines = [
            f"{self.model} by {estimator} on {self.n:,} returns: {self.status}",
            "",
            f"{'':8}{'estimate':>10}{'se':>10}",
        ]
        for name, value in self.params.items():
            se = "fixed" if name in self.options["fixed"] else "-" if pd.isna(self.se[name]) else f"{self.se[name]:.4f}"
            lines.append(f"{name:8}{value:10.4f}{se:>10}")
        lines += [
            "",
            f"Log-likelihood of the {self.likelihood_of}: {self.loglik:.3f}",
            f"Standard errors: {self.options['se']}",
        ]
        return "\n".join([*lines, *([_ADVICE[self.status]] if self.status in _ADVICE else [])])

    def to_dict(self) -> dict[str, Any]:
        """The content of `fit.json`."""
        return {name: value.to_dict() if isinstance(value, pd.Series) else value for name, value in vars(self).items()}

    def __repr__(self) -> str:
        return self.summary()
