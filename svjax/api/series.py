"""Check a user's returns before they reach a filter."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from svjax.api.realized_measure import as_variances, split_columns
from svjax.data.returns import MANY_ZEROS
from svjax.exceptions import SvjaxError, SvjaxWarning
from svjax.inference.method import Method
from svjax.runtime.batching import MAX_DAYS, MIN_DAYS


def as_series(returns: Any, min_days: int = MIN_DAYS) -> pd.Series:
    if isinstance(returns, pd.DataFrame) and returns.shape[1] == 1:
        returns = returns.iloc[:, 0]
    try:
        values = np.array(returns, dtype=float)
    except (TypeError, ValueError):
        raise SvjaxError("returns must be numbers. To read a file, use svjax.read_returns.") from None
    if values.ndim != 1:
        raise SvjaxError(f"returns has the shape {values.shape}. Give one series.")
    series = pd.Series(values, index=returns.index if isinstance(returns, pd.Series) else None)
    series.attrs = getattr(returns, "attrs", {})
    if np.isinf(values).any():
        raise SvjaxError(
            f"The return at {series.index[np.isinf(values).argmax()]} is infinite. Mend it, or make it NaN."
        )
    if len(series) > MAX_DAYS:
        raise SvjaxError(
            f"The series has {len(series):,} returns, and at most {MAX_DAYS:,} are allowed. Use a part of it."
        )
    if series.count() < min_days:
        raise SvjaxError(f"The series has {series.count()} returns, and at least {min_days} are needed.")
    if min_days > 1 and series.nunique() == 1:
        raise SvjaxError("The returns are all the same, so they hold no volatility to estimate. Check the column.")
    if series.count() >= MIN_DAYS and series.min() > 0:
        warnings.warn("Every value is positive. If these are prices, take log differences first.", SvjaxWarning, 3)
    return series


def days_used(method: Method, series: pd.Series, min_days: int = MIN_DAYS) -> int:
    """Those on which `method` sees a return."""
    zeros, present = int((series == 0).sum()), int(series.count())
    if present - zeros < min_days:
        raise SvjaxError(
            f"The series has {present - zeros} returns other than zero, and at least {min_days} are needed."
        )
    return present - zeros * (method.likelihood.filter.likelihood_of == "log squares")


def method_for(method: Method, series: pd.Series, min_days: int = MIN_DAYS) -> tuple[Method, int]:
    """`method` made ready for the gaps in `series`, and the number of days that it uses."""
    used, zeros = days_used(method, series, min_days), int((series == 0).sum())
    if used < series.count():
        message = f"A zero return has no log square, so {zeros} were taken as missing. zeros=drop removes those days."
        warnings.warn(message, SvjaxWarning, 3)
    elif zeros > MANY_ZEROS * used and "reading" not in series.attrs:  # the reader has warned already
        message = f"{zeros} returns are exactly zero, which the model reads as calm days. Consider making them NaN."
        warnings.warn(message, SvjaxWarning, 3)
    return replace(method, likelihood=replace(method.likelihood, gaps=used < len(series))), used


def observed(returns: Any, realized: Any, form: str, min_days: int = MIN_DAYS) -> tuple[pd.Series, pd.Series | None]:
    """The checked returns, and any realized variances on the same days."""
    returns, realized = split_columns(returns, realized)
    series = as_series(returns, min_days)
    return series, None if realized is None else as_variances(realized, series, form)


def data_for(method: Method, returns: pd.Series, realized: pd.Series | None) -> np.ndarray:
    """What the method's filter reads."""
    model = method.likelihood.filter.model
    if not model.measured:
        return returns.to_numpy()
    if realized is None:
        raise SvjaxError(
            f"{model.name} needs a realized variance beside the returns. Name its column with realized=NAME."
        )
    return np.column_stack([returns, np.log(realized)])
