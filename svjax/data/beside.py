"""Read the regressors that a file holds beside its prices or returns."""

import os
import warnings
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from svjax.data import headings
from svjax.data.columns import likeliest_column, named_column
from svjax.data.returns import of_symbol, returns_from
from svjax.data.sources import read_table
from svjax.data.table import Column, Table
from svjax.exceptions import SvjaxError


def read_with_regressors(
    source: str | os.PathLike[str],
    names: Sequence[str],
    sheet: Any = None,
    dates: str = "auto",
    decimal: str = "auto",
    **settings: Any,
) -> tuple[Any, pd.DataFrame]:
    """What `read_returns` gives of the other columns, and those that `names` name on every row of the file."""
    table = read_table(source, sheet, dates, decimal)
    columns = {name: named_column(table, name, "a regressor") for name in names}
    if (own := _column_of_the_series(table, settings.get("column"))) in columns.values():
        assert own is not None
        raise SvjaxError(
            f"The column {own.name} is the series itself. For a regressor, add a copy that is lagged by a day."
        )
    rest = table.narrowed(columns=[each for each in table.columns if each not in columns.values()])
    returns = returns_from(rest, source, **settings)
    if table.symbols and settings.get("symbol") is not None:
        table = of_symbol(table, str(settings["symbol"]))
    regressors = _frame(table, columns)
    if not isinstance(table.index, pd.DatetimeIndex) and "reading" in returns.attrs:
        # Such returns are numbered by the rows that have a value. The rows after the last are the coming days.
        present = ~np.isnan(table.values(named_column(table, returns.attrs["reading"]["column"])))
        regressors = regressors[present | ~np.maximum.accumulate(present[::-1])[::-1]].reset_index(drop=True)
    return returns, regressors


def read_regressors(source: str | os.PathLike[str], names: Sequence[str]) -> pd.DataFrame:
    """From a file that need hold nothing else."""
    table = read_table(source, None, "auto", "auto")
    return _frame(table, {name: named_column(table, name, "a regressor") for name in names})


def _column_of_the_series(table: Table, wanted: Any) -> Column | None:
    """If the user or a plain heading, such as Close, names it."""
    with suppress(SvjaxError), warnings.catch_warnings(action="ignore"):
        if wanted is not None:
            return named_column(table, wanted)
        return found if (found := likeliest_column(table)).is_just(headings.KNOWN - headings.ANY_LEVEL) else None
    return None


def _frame(table: Table, columns: dict[str, Column]) -> pd.DataFrame:
    def values(column: Column) -> np.ndarray:
        texts = [text.casefold() for text in table.texts(column)]
        if set(texts) <= {"true", "false", ""}:
            return np.array([float(text == "true") if text else np.nan for text in texts])
        return table.values(column)

    return pd.DataFrame({name: values(column) for name, column in columns.items()}, table.index)
