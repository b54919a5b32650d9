"""A column of numbers by date, from a CSV file or a built-in series."""

import importlib.util
import os
from pathlib import Path

import numpy as np
import pandas as pd

from svjax import checks
from svjax.exceptions import SvjaxError

BUILT_IN = {"sp500": "Adj Close", "nasdaq": "Adj Close", "wti": "DCOILWTICO"}
"""Series that the arch package ships, each with its price column."""

_USUAL_COLUMNS = ("adj close", "close", "price", "return", "returns")
_MISSING = ["", ".", "NA", "N/A", "NaN", "nan", "null"]


def read_column(source: str | os.PathLike[str], column: str | None) -> pd.Series:
    """The column in ascending order of date, without the rows where it is blank."""
    if str(source) in BUILT_IN and not Path(source).is_file():
        table = _read_table(_arch_file(str(source)))
        column, date_format = column or BUILT_IN[str(source)], "%m/%d/%Y"
    else:
        table, date_format = _read_table(Path(source)), "ISO8601"

    date_column = next((name for name in table if name.lower() == "date"), None)
    column = _choose_column([name for name in table if name != date_column], column, source)
    text = table[column].str.strip()
    text = text[~text.isin(_MISSING)]
    values = pd.to_numeric(text, errors="coerce").astype(float)
    _refuse_first(~np.isfinite(values), text, source, "is not a number. Write numbers as 1234.5")
    if date_column is None:
        return values.reset_index(drop=True)

    date_text = table.loc[text.index, date_column].str.strip()
    dates = pd.to_datetime(date_text, format=date_format, errors="coerce", utc=True).dt.tz_localize(None)
    _refuse_first(dates.isna(), date_text, source, "is not a date. Write dates as 2024-12-31")
    _refuse_first(dates.duplicated(), date_text, source, "appears twice. Keep one row for each date")
    return values.set_axis(pd.DatetimeIndex(dates, name="date")).sort_index()


def _arch_file(name: str) -> Path:
    # Found rather than imported: importing arch takes longer than a fit.
    spec = importlib.util.find_spec("arch")
    if spec is None or spec.origin is None:
        raise SvjaxError(f"The series {name} comes from the arch package. Install it with: pip install arch")
    return Path(spec.origin).parent / "data" / name / f"{name}.csv.gz"


def _read_table(path: Path) -> pd.DataFrame:
    try:
        table = pd.read_csv(path, dtype=str, keep_default_na=False, skip_blank_lines=False, index_col=False)
    except FileNotFoundError:
        hint = checks.suggestion(path, BUILT_IN)
        raise SvjaxError(f"There is no file {path}. Give a CSV file, or one of {', '.join(BUILT_IN)}.{hint}") from None
    except (OSError, ValueError) as error:
        reason = str(error).strip().splitlines()[0]
        raise SvjaxError(f"Cannot read {path} ({reason}). Give a UTF-8 CSV file with the columns date,close.") from None
    return table.rename(columns=str.strip).fillna("")


def _choose_column(names: list[str], wanted: str | None, source: object) -> str:
    if wanted is not None:
        return checks.one_of("column", str(wanted), names)
    by_lower = {name.lower(): name for name in names}
    usual = [by_lower[name] for name in _USUAL_COLUMNS if name in by_lower]
    if usual or len(names) == 1:
        return (usual or names)[0]
    raise SvjaxError(f"{source} has the columns {', '.join(names) or 'date alone'}. Choose one with column=NAME.")


def _refuse_first(bad: pd.Series, text: pd.Series, source: object, complaint: str) -> None:
    if bad.any():
        row = bad.idxmax()
        raise SvjaxError(f"{source}, line {row + 2}: {text[row]!r} {complaint}.")
