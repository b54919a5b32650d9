"""Read times and prices from a file of any size, a piece at a time."""

import csv
import gzip
import os
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from svjax import checks
from svjax.data import headings
from svjax.data.dates import EPOCH_UNITS, EXCEL_DAY_ZERO
from svjax.exceptions import SvjaxError

ROWS_A_PIECE = 250_000
_ZONE = r"(?:Z|(?<=\d)\s?[+-]\d\d:?\d\d)$"
_CLOCK = re.compile(r"\s*\d{1,2}:\d\d(:\d\d(\.\d+)?)?\s*([AP]M)?")
_ASSET = frozenset({"symbol", "sym", "symroot", "ticker", "ric", "isin", "instrument", "asset"})
_COMPACT = {12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}


@dataclass
class TickFile:
    """CSV with a row of headings, perhaps gzipped, or Parquet."""

    source: str | os.PathLike[str]
    column: str | None
    time: str | None
    time_format: str | None
    timezone: str | None
    utc: bool
    symbol: str | None
    left_out: Counter[str] = field(default_factory=Counter)
    _symbols: set[str] = field(default_factory=set)

    def pieces(self) -> Iterator[pd.Series]:
        """Prices by their local time. Reading settles `column` and `time`."""
        path, rows = Path(self.source).expanduser(), 0
        if not os.path.isfile(path):  # noqa: PTH113, since a name can be too long for pathlib
            raise SvjaxError(f"There is no file {self.source}. Give a CSV or Parquet file of times and prices.")
        try:
            for table, first_line in _tables(path):
                table = table.set_axis(np.arange(len(table)) + rows + first_line).rename(
                    columns=lambda name: str(name).strip()
                )
                rows += len(table)
                if len(table := self._of_one_asset(table.dropna(how="all"))):
                    times, prices = self._times(table), self._prices(table)
                    yield pd.Series(prices, times).dropna()
        except (OSError, ValueError, EOFError, csv.Error) as error:
            if isinstance(error, SvjaxError):
                raise
            reason = " ".join(str(error).split()[:25])
            raise SvjaxError(
                f"{self.source} cannot be read ({reason}). Give CSV with a row of headings, or Parquet."
            ) from None
        if self.symbol is not None:
            checks.one_of("symbol", str(self.symbol), sorted(self._symbols) or ["none, as there is no such column"])

    def _of_one_asset(self, table: pd.DataFrame) -> pd.DataFrame:
        if (name := next((name for name in table if headings.plain(name) in _ASSET), None)) is None:
            return table
        symbols = table[name].astype(str).str.strip()
        self._symbols |= set(symbols.dropna().unique())
        if self.symbol is None and len(self._symbols) > 1:
            raise SvjaxError(
                f"{self.source} holds {', '.join(sorted(self._symbols)[:10])}. Choose one with symbol=NAME."
            )
        return (table if self.symbol is None else table[symbols == str(self.symbol)]).drop(columns=name)

    def _prices(self, table: pd.DataFrame) -> np.ndarray:
        self.column = self._chosen("column", table, (headings.PRICE, headings.CLOSE, headings.LAST, headings.ADJUSTED))
        texts = table[self.column]
        prices = pd.to_numeric(texts, errors="coerce")
        if (unread := prices.isna() & texts.notna()).any():
            prices = pd.to_numeric(
                texts.astype(str)
                .str.replace(r"^(\d+),(\d{1,2}|\d{4,})$", r"\1.\2", regex=True)
                .str.replace(r",(?=\d{3}(?:,\d{3})*\.)", "", regex=True),
                errors="coerce",
            )
            if (unread := prices.isna() & texts.notna()).any():
                self._refuse(texts, unread, "is not a price. Mend it or leave it blank")
        usable = np.isfinite(prices) & (prices > 0)
        self.left_out["rows without a positive price"] += int((~usable).sum())
        return prices.where(usable).to_numpy(float)

    def _times(self, table: pd.DataFrame) -> pd.DatetimeIndex:
        clocks = [name for name in table if _CLOCK.fullmatch(str(table[name].iloc[0]))]
        if self.time:
            names = [checks.one_of("time", each, table) for each in self.time.split("+")]
        else:
            dated = [name for name in table if headings.plain(name) in headings.DATE] or list(table)[:1]
            names = [name for name in dated if name not in clocks][:1] + clocks[:1]
        if set(names) <= set(clocks):
            raise SvjaxError(f"{self.source} has times of day but no dates. Add a column named date.")
        self.time, texts = "+".join(names), table[names[0]]
        if len(names) > 1:
            clock = table[names[1]].astype(str).str.strip()
            clock = clock.str.zfill(6) if pd.api.types.is_integer_dtype(table[names[1]]) else clock
            texts = texts.astype(str) + " " + clock.str.replace(r"^(?=\d:)", "0", regex=True)
        times = self._parsed(texts)
        if times.isna().any():
            cure = "Mend it, or give its form, as in 'time_format=%d/%m/%Y %H:%M:%S', and any two columns as time=A+B"
            self._refuse(texts, times.isna(), f"is not a time like 2024-12-31 09:30:00. {cure}")
        return local_times(pd.DatetimeIndex(times), self.timezone, self.utc)

    def _parsed(self, texts: pd.Series) -> pd.Series:
        if pd.api.types.is_datetime64_any_dtype(texts):
            return texts
        if pd.api.types.is_numeric_dtype(texts) and not self.time_format:
            digits = len(f"{texts.median():.0f}")
            if digits in _COMPACT and str(texts.iloc[0])[:2] in ("19", "20"):
                return pd.to_datetime(texts.astype("Int64").astype(str), format=_COMPACT[digits], errors="coerce")
            if digits == 5:  # Excel's days, which a float holds to about a microsecond
                return pd.to_datetime(texts, unit="D", origin=EXCEL_DAY_ZERO, errors="coerce").dt.round("ms")
            in_a_second = EPOCH_UNITS.get(digits)
            unit = {1: "s", 1e3: "ms", 1e6: "us", 1e9: "ns"}.get(in_a_second or 0)
            return pd.to_datetime(texts if unit else texts * np.nan, unit=unit or "s", utc=True, errors="coerce")
        texts = texts.astype(str).str.strip()
        zoned = bool(re.search(_ZONE, str(texts.iloc[0]))) and ":" in str(texts.iloc[0])
        if zoned and not self.timezone and "%z" not in (self.time_format or ""):
            texts, zoned = texts.str.replace(_ZONE, "", regex=True), False  # the clock as written is the market's
        return pd.to_datetime(texts, format=self.time_format or "ISO8601", utc=zoned, errors="coerce")

    def _chosen(self, setting: str, table: pd.DataFrame, vocabularies: tuple[frozenset[str], ...]) -> str:
        others = [name for name in table if name not in (self.time or "").split("+")]
        if self.column is not None:
            return checks.one_of(setting, str(self.column), others)
        for found in (*([name for name in others if headings.plain(name) in each] for each in vocabularies), others):
            if len(found) == 1:
                return found[0]
        raise SvjaxError(f"{self.source} has the columns {', '.join(others)}. Choose the prices with column=NAME.")

    def _refuse(self, texts: pd.Series, bad: pd.Series, complaint: str) -> None:
        raise SvjaxError(f"{self.source}, line {bad.idxmax()}: {str(texts[bad.idxmax()])!r} {complaint}.")


def local_times(times: pd.DatetimeIndex, timezone: str | None, utc: bool) -> pd.DatetimeIndex:
    if times.tz is None and timezone and not utc:
        raise SvjaxError(
            "These times carry no zone. If they are UTC add utc=true, and if they are the market's leave timezone out."
        )
    times = times.tz_localize("UTC") if times.tz is None and utc else times
    return (times.tz_convert(timezone) if timezone else times).tz_localize(None).as_unit("ns")


def _tables(path: Path) -> Iterator[tuple[pd.DataFrame, int]]:
    """Each with the line on which the file's first row of data stands."""
    with path.open("rb") as file:
        magic = file.read(4)
    if magic == b"PAR1":
        import pyarrow.parquet as pq

        with pq.ParquetFile(path) as parquet:
            for batch in parquet.iter_batches(ROWS_A_PIECE):
                yield batch.to_pandas(ignore_metadata=True), 1
        return
    opened: Any = gzip.open if magic[:2] == b"\x1f\x8b" else open
    with opened(path, "rb") as file:
        encoding = "utf-16" if file.read(2) in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    with opened(path, "rt", encoding=encoding, errors="replace") as text:  # which reads any line end
        lines = text.read(4096).split("\n")
        separator = max(";\t|,", key=lambda each: (sum(each in line for line in lines), each != ","))
        if (layout := _heading_and_first_row(lines, separator)) is None:
            raise SvjaxError(f"{path.name} has no headings. Put a line such as time{separator}price at its top.")
        heading, first = layout
        options: dict[str, Any] = {"sep": separator, "decimal": "," if separator == ";" else "."}
        options |= {"skiprows": set(range(first)) - {heading}, "skip_blank_lines": False, "skipinitialspace": True}
        text.seek(0)
        with pd.read_csv(text, chunksize=ROWS_A_PIECE, index_col=False, low_memory=False, **options) as reader:
            yield from ((table, first + 1) for table in reader)


def _heading_and_first_row(lines: list[str], separator: str) -> tuple[int, int] | None:
    """Their places among a file's first lines, which may hold titles and units too."""
    rows = [[cell.strip(" \"'") for cell in line.split(separator)] for line in lines]
    named = [any(headings.plain(cell) in headings.DATE for cell in row) for row in rows]
    numbers = [0 if named[k] else sum(cell[:1].isdigit() for cell in row) for k, row in enumerate(rows)]
    if not any(numbers):
        return 0, 1
    data = next(k for least in (2, 1) for k, count in enumerate(numbers) if count >= least)
    above = [k for k in range(data) if len(rows[k]) > 1 and any(rows[k][1:]) and not numbers[k]]
    if not above:
        return None
    heading = max(above, key=lambda k: (named[k], k))
    return heading, next(k for k in range(heading + 1, data + 1) if numbers[k])
