"""From a column of prices or returns to the returns that are fitted."""

import os
from typing import Any

import numpy as np
import pandas as pd

from svjax import checks
from svjax.data.sources import read_column
from svjax.exceptions import SvjaxError


def read_returns(
    source: str | os.PathLike[str],
    *,
    column: str | None = None,
    kind: str = "auto",
    start: Any = None,
    end: Any = None,
    zeros: str = "keep",
    first: int | None = None,
    demean: bool = False,
) -> pd.Series:
    """Read a `date,close` CSV file, or the built-in series `sp500`, `nasdaq` or `wti`.

    Prices become log returns as fractions, and returns keep their units.

    Args:
        column: the column to read, where the file has several.
        kind: `prices`, `returns`, or `auto` to tell them by the share of negative values.
        start, end: the first and last date of a return to keep.
        zeros: `keep` zero returns, `drop` those days, or make them `missing` (NaN).
        first: how many returns to keep, counted after `zeros`.
        demean: whether to subtract the mean of the returns kept.
    """
    checks.one_of("kind", kind, ("auto", "prices", "returns"))
    checks.one_of("zeros", zeros, ("keep", "drop", "missing"))
    checks.true_or_false("demean", demean)
    first = None if first is None else checks.whole_number("first", first, 1)

    values = read_column(source, column)
    if kind == "auto":
        # A stray negative price must reach the check below, not turn the file into returns.
        kind = "returns" if (values < 0).mean() > 0.1 else "prices"
    returns = _log_returns(values, source) if kind == "prices" else values
    returns = _between(returns, start, end, source)
    if zeros == "drop":
        returns = returns[returns != 0]
    elif zeros == "missing":
        returns = returns.mask(returns == 0)
    if first is not None and first > len(returns):
        raise SvjaxError(f"first={first} is more than the {len(returns):,} returns that {source} has in that period.")
    returns = returns.iloc[:first]
    if demean:
        returns = returns - returns.mean()
    returns.attrs["read_as"] = f"{kind} in the column {values.name}"
    return returns.rename("return")


def _log_returns(prices: pd.Series, source: object) -> pd.Series:
    if (prices <= 0).any():
        where = (prices <= 0).idxmax()
        day = where.date() if isinstance(where, pd.Timestamp) else f"value {where + 1}"
        raise SvjaxError(
            f"{source} has the price {prices[where]:g} at {day}, which has no logarithm. "
            "Mend or remove that row, or give kind=returns."
        )
    return np.log(prices).diff().iloc[1:]


def _between(returns: pd.Series, start: Any, end: Any, source: object) -> pd.Series:
    if start is None and end is None:
        return returns
    if not isinstance(returns.index, pd.DatetimeIndex):
        raise SvjaxError(f"start and end need a column named date, and {source} has none.")
    kept = returns.loc[_period("start", start, "start_time") : _period("end", end, "end_time")]
    if kept.empty and not returns.empty:
        span = f"{returns.index[0].date()} to {returns.index[-1].date()}"
        raise SvjaxError(f"No returns lie between start={start} and end={end}: {source} covers {span}.")
    return kept


def _period(setting: str, value: Any, edge: str) -> pd.Timestamp | None:
    """A year or a month stands for all its days."""
    if value is None:
        return None
    try:
        pd.to_datetime(str(value), format="ISO8601")
        return getattr(pd.Period(str(value)), edge).floor("s")
    except (ValueError, AttributeError):
        raise SvjaxError(f"{setting}={value} is not a date. Write it as 2024-12-31.") from None
