"""The windows of a backtest. Each forecast day has its own, which ends the day before."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from svjax import checks
from svjax.exceptions import SvjaxError
from svjax.runtime.batching import MIN_DAYS


@dataclass(frozen=True)
class Windows:
    length: int
    """Returns in a rolling window, and in the first expanding one."""
    expanding: bool
    refit: int
    """Days from one fit to the next."""
    days: range
    """The positions of the returns that are forecast."""

    @classmethod
    def for_series(cls, index: pd.Index, window: Any, expanding: Any, refit: Any, forecast_from: Any) -> "Windows":
        first = None if forecast_from is None else _position(index, forecast_from)
        length = checks.whole_number(
            "window", (1000 if first is None else first) if window is None else window, MIN_DAYS
        )
        first = length if first is None else first
        if not length <= first < len(index):
            raise SvjaxError(
                f"window={length} leaves no day to forecast: the series has {len(index):,} returns"
                + (f", {first:,} of them before forecast_from={forecast_from}" if forecast_from else "")
                + ". Give a shorter window or a longer series."
            )
        refit = len(index) if refit == "never" else checks.whole_number("refit", refit, 1)
        return cls(length, checks.true_or_false("expanding", expanding), refit, range(first, len(index)))

    @property
    def refit_days(self) -> range:
        return self.days[:: self.refit]

    @property
    def rows(self) -> int:
        """Of a lane: the longest window, and a blank row for the day that it forecasts."""
        return self.length + 1 + (len(self.days) - 1) * self.expanding

    def lengths(self, days: np.ndarray) -> np.ndarray:
        return self.length + (days - self.days.start) * self.expanding

    def lanes(self, returns: np.ndarray, days: np.ndarray) -> np.ndarray:
        """For each of `days`, the returns of its window and then NaN."""
        lengths, offsets = self.lengths(days), np.arange(self.rows)[:, None]
        return np.where((offsets < lengths).T, returns.take(days - lengths + offsets, axis=0, mode="clip").T, np.nan).T


def _position(index: pd.Index, day: Any) -> int:
    if not isinstance(index, pd.DatetimeIndex):
        raise SvjaxError("forecast_from needs a series with dates. Give window=N instead.")
    try:
        return int(index.searchsorted(pd.to_datetime(str(day), format="ISO8601").tz_localize(index.tz)))
    except (ValueError, TypeError):
        raise SvjaxError(f"forecast_from={day} is not a date. Write it as 2024-12-31.") from None
