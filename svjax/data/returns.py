"""From columns of prices or returns to the returns that are fitted."""

import os
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from svjax import checks
from svjax.data import headings
from svjax.data.sources import read_table
from svjax.data.table import Column, Table
from svjax.exceptions import SvjaxError, SvjaxWarning

READING = ("column", "kind", "start", "end", "zeros", "first", "demean", "sheet", "dates", "decimal")
MANY_ZEROS = 0.02
_SPLITS = np.array([2, 3, 4, 5, 6, 7, 8, 10, 15, 20, 25, 50, 100, 1000])


def read_returns(
    source: str | os.PathLike[str],
    *,
    column: str | int | Sequence[str] | None = None,
    realized: str | int | None = None,
    kind: str = "auto",
    start: Any = None,
    end: Any = None,
    zeros: str = "keep",
    first: int | None = None,
    demean: bool = False,
    sheet: str | int | None = None,
    dates: str = "auto",
    decimal: str = "auto",
) -> Any:
    """Read a CSV, Excel or Parquet file as its vendor wrote it, or the built-in `sp500`, `nasdaq` or `wti`.

    Prices become log returns as fractions, and returns keep their units. The result is a Series, whose
    `attrs["reading"]` says how the file was read; for a list of columns, or `all`, it is a DataFrame.

    Args:
        column: a heading, or a place counted from 1.
        realized: the column of a realized measure, or `auto`. The result then has the columns `return` and `realized`.
        kind: `prices`, `returns`, or `auto` to tell them by the heading and the signs.
        start, end: the first and last date of a return to keep.
        zeros: `keep` zero returns, `drop` those days, or make them `missing` (NaN).
        first: how many returns to keep, counted after `zeros`.
        demean: whether to subtract the mean of the returns kept.
        dates: `dmy`, `mdy` or `ymd`, where the file does not show it.
        decimal: `point` or `comma`, where the file does not show it.
    """
    checks.one_of("kind", kind, ("auto", "prices", "returns"))
    checks.one_of("zeros", zeros, ("keep", "drop", "missing"))
    checks.true_or_false("demean", demean)
    first = None if first is None else checks.whole_number("first", first, 1)
    table = read_table(source, sheet, dates, decimal)

    def returns_of(chosen: Column) -> pd.Series:
        returns, reading = _returns(table, chosen, kind)
        returns = _between(returns, start, end, source)
        zero_count = int((returns == 0).sum())
        returns = {"keep": returns, "drop": returns[returns != 0], "missing": returns.mask(returns == 0)}[zeros]
        if first is not None and first > len(returns):
            raise SvjaxError(
                f"first={first} is more than the {len(returns):,} returns that {source} has in that period."
            )
        returns = returns.iloc[:first]
        _check(returns, f"{source}, column {chosen.name}", reading["kind"])
        if zeros != "keep" and zero_count:
            reading["left_out"][f"zero returns{' in the period' * (first is not None)}"] = zero_count
        returns = (returns - returns.mean() if demean else returns).rename("return")
        returns.attrs["reading"] = reading
        return returns

    def one_series() -> pd.Series:
        return returns_of(table.likeliest_column() if column is None else table.column(column))  # type: ignore[arg-type]

    if realized is not None:
        if isinstance(column, list | tuple) or column == "all":
            raise SvjaxError("A realized measure goes with one series. Name one with column=NAME.")
        measure = _realized_column(table, realized)
        table.columns.remove(measure)
        return _with_realized(one_series(), table, measure)
    if isinstance(column, list | tuple) and column:
        return pd.concat({each.name: returns_of(each) for each in map(table.column, column)}, axis=1, sort=True)
    if column == "all" and all(each.name != "all" for each in table.columns):
        return _every_series(table, returns_of)
    return one_series()


def _realized_column(table: Table, wanted: str | int) -> Column:
    if wanted != "auto":
        return table.column(wanted, "realized")
    for vocabulary in headings.REALIZED:
        if found := [each for each in table.columns if headings.plain(each.name) in vocabulary]:
            return found[0]
    names = ", ".join(each.name for each in table.numeric_columns())
    raise SvjaxError(f"{table.source} has the columns {names}. Name that of the realized variance with realized=NAME.")


def _with_realized(returns: pd.Series, table: Table, measure: Column) -> pd.DataFrame:
    values, dated = pd.Series(table.values(measure), table.index), isinstance(table.index, pd.DatetimeIndex)
    if not dated:  # the returns are numbered by the rows that have one
        values = values[~np.isnan(table.values(table.column(returns.attrs["reading"]["column"])))].reset_index(
            drop=True
        )
    values = values.dropna()
    both = pd.DataFrame({"return": returns, "realized": values[~values.index.duplicated()].reindex(returns.index)})
    both.attrs["reading"] = returns.attrs["reading"] | {
        "realized": measure.name,
        "n_realized": int(both["realized"].count()),
    }
    return both


def _every_series(table: Table, returns_of: Callable[[Column], pd.Series]) -> pd.DataFrame:
    """One column that cannot be read, such as a pegged currency, does not hold up the rest."""
    found, problems = {}, {}
    for column in table.series_columns():
        try:
            found[column.name] = returns_of(column)
        except SvjaxError as error:
            problems[column.name] = error
    if not found:
        raise next(iter(problems.values()), SvjaxError(f"{table.source} has no column of prices or returns."))
    if problems:
        message = f"Left out the columns {', '.join(problems)}. The first: {next(iter(problems.values()))}"
        warnings.warn(message, SvjaxWarning, 3)
    return pd.concat(found, axis=1, sort=True)


def reading_line(returns: pd.Series, source: object) -> str:
    """What was read and what was left out."""
    reading = returns.attrs["reading"]
    dated = isinstance(returns.index, pd.DatetimeIndex)
    span = (
        f" from {returns.index[0].date()} to {returns.index[-1].date()}" if dated else ", without dates, oldest first"
    )
    left_out = ", ".join(f"{count:,} {what}" for what, count in reading["left_out"].items()) or "nothing"
    measure = (
        f", with {reading['n_realized']:,} realized values from {reading['realized']}" if "realized" in reading else ""
    )
    return (
        f"Read {source} ({', '.join(reading['form'])}): {reading['kind']} in the column {reading['column']}, "
        f"giving {returns.count():,} returns{span}{measure}. Left out: {left_out}."
    )


def _returns(table: Table, column: Column, kind: str) -> tuple[pd.Series, dict[str, Any]]:
    numbers = table.values(column)
    rows = np.flatnonzero(~np.isnan(numbers))
    if len(rows) < 3:
        raise SvjaxError(
            f"{table.source} has {len(rows)} values in the column {column.name}, which is too short a series."
        )
    index = table.index[rows]
    if index.has_duplicates:
        second = int(index.duplicated().argmax())
        earlier, day = rows[(index == index[second]).argmax()], _day(index[second])
        table.refuse(
            rows[second],
            f"{day} is also on line {table.lines[earlier]}. Keep one row for each date, and one asset in a column",
        )
    rows = rows[index.argsort()]
    values = pd.Series(numbers[rows], table.index[rows] if isinstance(index, pd.DatetimeIndex) else None)

    if kind == "auto":
        # A stray negative price must reach the check below, not turn the file into returns.
        negative, percent = (values < 0).mean(), table.texts(column)[rows[0]].endswith("%")
        kind = (
            "returns" if negative > 0.1 or (negative > 0 and (percent or column.means(headings.RETURN))) else "prices"
        )
        if kind == "prices" and column.means(headings.RETURN):
            raise SvjaxError(
                f"{table.source}: the column {column.name} has no negative value. Give net returns, "
                "or say kind=prices or kind=returns."
            )
    if kind == "prices" and (values <= 0).any():
        k = int((values <= 0).argmax())
        when = f" on {_day(values.index[k])}" if isinstance(index, pd.DatetimeIndex) else ""
        table.refuse(
            rows[k],
            f"the price {values.iloc[k]:g}{when} has no logarithm. Mend it or leave it blank; for a "
            "column of returns, give kind=returns",
        )

    prices = values if kind == "prices" else None
    left_out = {"rows without a value": len(numbers) - len(rows), "title or footer rows": table.other_rows}
    reading = {
        "column": column.name,
        "kind": kind,
        "form": list(table.notes),
        "left_out": {what: count for what, count in left_out.items() if count},
        "n_prices": None if prices is None else len(prices),
        "first_date": _day(values.index[0]) if isinstance(index, pd.DatetimeIndex) else None,
        "last_date": _day(values.index[-1]) if isinstance(index, pd.DatetimeIndex) else None,
        "first_price": None if prices is None else float(prices.iloc[0]),
        "last_price": None if prices is None else float(prices.iloc[-1]),
    }
    return values if prices is None else np.log(prices).diff().iloc[1:], reading


def _day(label: Any) -> str:
    if not isinstance(label, pd.Timestamp):
        return f"value {label + 1}"
    return label.isoformat().removesuffix("T00:00:00")


def _check(returns: pd.Series, name: str, kind: str) -> None:
    present = returns.dropna()
    if present.empty or (len(present) > 1 and present.nunique() == 1 and present.iloc[0] == 0):
        raise SvjaxError(
            f"{name} is constant in that period, so it has no volatility. Choose another column or period."
        )
    if (zeros := int((present == 0).sum())) > max(MANY_ZEROS * len(present), 4):
        message = f"{name}: {zeros:,} of {len(present):,} returns are zero, as on holidays. Consider zeros=drop."
        warnings.warn(message, SvjaxWarning, 4)
    if kind == "prices":
        for label, jump in present[present.abs() > 0.6].head(3).items():
            ratio = _SPLITS[np.abs(np.log(_SPLITS) - abs(jump)).argmin()]
            if abs(np.log(ratio) - abs(jump)) < 0.12:
                message = f"{name}: the price {'falls' if jump < 0 else 'rises'} about {ratio}-fold on {_day(label)}"
                warnings.warn(
                    f"{message}, as at a split or a change of units. If so, use adjusted prices.", SvjaxWarning, 4
                )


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
