"""Read the regressors that a file holds beside its prices or returns."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from svjax.data.columns import named_column
from svjax.data.returns import of_symbol, returns_from
from svjax.data.sources import read_table
from svjax.data.table import Column, Table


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


def _frame(table: Table, columns: dict[str, Column]) -> pd.DataFrame:
    def values(column: Column) -> np.ndarray:
        texts = [text.casefold() for text in table.texts(column)]
        if set(texts) <= {"true", "false", ""}:
            return np.array([float(text == "true") if text else np.nan for text in texts])
        return table.values(column)

    return pd.DataFrame({name: values(column) for name, column in columns.items()}, table.index)
