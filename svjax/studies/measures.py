"""Performance measures, each with its Monte Carlo standard error (`_mcse`)."""

import math
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from svjax.inference.ascent import SUCCESSES
from svjax.models.parameters import Parameter
from svjax.studies.design import Design
from svjax.studies.estimates import describe_pairs

Z_95 = NormalDist().inv_cdf(0.975)
SUCCESS_NAMES = [status.name.lower() for status in SUCCESSES]


def summarise(design: Design, estimates: pd.DataFrame) -> pd.DataFrame:
    """A row for each cell, estimator and estimated parameter that has a true value."""
    rows: list[dict[str, Any]] = []
    pair_numbers = []
    for number, (cell, estimator) in enumerate(design.pairs()):
        fits = estimates.iloc[number * design.replications : (number + 1) * design.replications]
        good = fits[fits["status"].isin(SUCCESS_NAMES)]
        counts = {
            "n": len(good),
            "n_failed": len(fits) - len(good),
            "n_boundary": (good["status"] == "boundary").sum(),
        }
        method, truth = design.method(cell, estimator), dict(cell.truth)
        for parameter in method.likelihood.filter.parameters:
            name = parameter.name
            if name in truth and name not in dict(method.fixed):
                values, se = good[name].to_numpy(), good[f"se_{name}"].to_numpy()
                rows.append({"parameter": name, **counts, **measures(parameter, truth[name], values, se)})
                pair_numbers.append(number)
    labels = describe_pairs(design).take(pair_numbers).reset_index(drop=True)
    return pd.concat([labels, pd.DataFrame(rows)], axis=1)


def measures(parameter: Parameter, truth: float, values: np.ndarray, se: np.ndarray) -> dict[str, float]:
    errors = values - truth
    lower, upper = parameter.interval(values, se, Z_95)
    found = {
        "bias": mean_with_error(errors),
        "sd": sd_with_error(errors),
        "rmse": root_with_error(*mean_with_error(errors**2)),
        # A fit without a standard error gives no interval, and counts as a miss.
        "coverage": mean_with_error(((lower <= truth) & (truth <= upper)).astype(float)),
    }
    return {
        **{name: value for name, (value, _) in found.items()},
        **{f"{name}_mcse": error for name, (_, error) in found.items()},
    }


def mean_with_error(values: np.ndarray) -> tuple[float, float]:
    n = len(values)
    return values.mean() if n else math.nan, values.std(ddof=1) / math.sqrt(n) if n > 1 else math.nan


def sd_with_error(values: np.ndarray) -> tuple[float, float]:
    """The error comes from the fourth moment, since estimates of phi are far from normal."""
    n = len(values)
    if n < 2:
        return math.nan, math.nan
    return root_with_error(*mean_with_error((values - values.mean()) ** 2 * n / (n - 1)))


def root_with_error(square: float, error: float) -> tuple[float, float]:
    root = math.sqrt(square)
    return root, error / (2 * root) if root else 0.0
