"""Forecasts made elsewhere, in the form of `forecasts.csv`."""

import os
import re
from pathlib import Path

import pandas as pd

from svjax.data.sources import read_table

_USED = re.compile(r"(return|volatility|realized)s?|(var|es)[ _]?(\d+(?:[.,]\d+)?) ?%?")


def read_forecasts(source: str | os.PathLike[str], sheet: str | int | None, dates: str, decimal: str) -> pd.DataFrame:
    table = read_table(source, sheet, dates, decimal)
    columns: dict[str, object] = {"model": Path(source).stem}
    for column in table.columns:
        if match := _USED.fullmatch(column.name.lower()):
            columns[match[1] or f"{match[2]}_{match[3].replace(',', '.')}"] = table.values(column)
        elif column.name.lower() == "model":
            columns["model"] = table.texts(column)
    return pd.DataFrame(columns, table.index)
