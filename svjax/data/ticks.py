"""Read times and prices from a file of any size, a piece at a time."""

import csv
import gzip
import os
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from svjax import checks
from svjax.data import headings
from svjax.data.dates import EPOCH_UNITS
from svjax.exceptions import SvjaxError

ROWS_A_PIECE = 250_000
_ZONE = r"(?:Z|(?<=\d)\s?[+-]\d\d:?\d\d)$"
_CLOCK = re.compile(r"\s*\d{1,2}:\d\d(:\d\d(\.\d+)?)?\s*")


@dataclass
class TickFile:
    """CSV with one row of headings, perhaps gzipped, or Parquet."""

    source: str | os.PathLike[str]
    column: str | None
    time: str | None
    time_format: str | None
    timezone: str | None
    left_out: Counter[str] = field(default_factory=Counter)

    def pieces(self) -> Iterator[pd.Series]:
        """Prices by their local time. Reading settles `column` and `time`."""
        path, rows = Path(self.source).expanduser(), 0
        if not os.path.isfile(path):  # noqa: PTH113, since a name can be too long for pathlib
            raise SvjaxError(f"There is no file {self.source}. Give a CSV or Parquet file of times and prices.")
        try:
            for table in _tables(path):
                table = table.set_axis(np.arange(len(table)) + rows + 2).rename(columns=lambda name: str(name).strip())
                rows += len(table)
                if len(table := table.dropna(how="all")):
                    times, prices = self._times(table), self._prices(table)
                    yield pd.Series(prices, times).dropna()
        except (OSError, ValueError, EOFError, csv.Error) as error:
            if isinstance(error, SvjaxError):
                raise
            reason = " ".join(str(error).split()[:25])
            raise SvjaxError(
                f"{self.source} cannot be read ({reason}). Give CSV with a row of headings, or Parquet."
            ) from None

    def _prices(self, table: pd.DataFrame) -> np.ndarray:
        self.column = self._chosen("column", table, (headings.PRICE, headings.CLOSE, headings.LAST, headings.ADJUSTED))
        texts = table[self.column]
        prices = pd.to_numeric(texts, errors="coerce")
        if (unread := prices.isna() & texts.notna()).any():
            prices = pd.to_numeric(
                texts.astype(str).str.replace(r"^(\d+),(\d{1,2}|\d{4,})$", r"\1.\2", regex=True), errors="coerce"
            )
            if (unread := prices.isna() & texts.notna()).any():
                self._refuse(texts, unread, "is not a price. Mend it or leave it blank")
        usable = np.isfinite(prices) & (prices > 0)
        self.left_out["rows without a positive price"] += int((~usable).sum())
        return prices.where(usable).to_numpy(float)

    def _times(self, table: pd.DataFrame) -> pd.DatetimeIndex:
        found = [name for name in table if headings.plain(name) in headings.DATE] or list(table)[:1]
        names = [checks.one_of("time", each, table) for each in self.time.split("+")] if self.time else found
        clocks = [name for name in names if _CLOCK.fullmatch(str(table[name].iloc[0]))]
        names = [name for name in names if name not in clocks][:1] + clocks[:1]
        if names == clocks[:1]:
            raise SvjaxError(f"{self.source} has times of day but no dates. Add a column named date.")
        self.time, texts = "+".join(names), table[names[0]]
        if clocks:
            texts = (
                texts.astype(str)
                + " "
                + table[clocks[0]].astype(str).str.strip().str.replace(r"^(?=\d:)", "0", regex=True)
            )
        times = self._parsed(texts)
        if times.isna().any():
            cure = "Mend it, or give its form, as in 'time_format=%d/%m/%Y %H:%M:%S'"
            self._refuse(texts, times.isna(), f"is not a time like 2024-12-31 09:30:00. {cure}")
        if times.dt.tz is not None:
            times = (times.dt.tz_convert(self.timezone) if self.timezone else times).dt.tz_localize(None)
        return pd.DatetimeIndex(times).as_unit("ns")

    def _parsed(self, texts: pd.Series) -> pd.Series:
        if pd.api.types.is_datetime64_any_dtype(texts):
            return texts
        if pd.api.types.is_numeric_dtype(texts) and not self.time_format:
            in_a_second = EPOCH_UNITS.get(len(f"{texts.median():.0f}"))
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


def _tables(path: Path) -> Iterator[pd.DataFrame]:
    with path.open("rb") as file:
        magic = file.read(4)
    if magic == b"PAR1":
        import pyarrow.parquet as pq

        with pq.ParquetFile(path) as parquet:
            for batch in parquet.iter_batches(ROWS_A_PIECE):
                yield batch.to_pandas(ignore_metadata=True)
        return
    zipped = magic[:2] == b"\x1f\x8b"
    with gzip.open(path) if zipped else path.open("rb") as file:
        start = file.read(4096)
    encoding = "utf-16" if start[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    heading = start.decode(encoding, "replace").partition("\n")[0]
    separator = max(",;\t|", key=heading.count)
    if re.search(r"\d[-:/.]\d+[-:/.]\d|^\W*\d{9}", heading):
        raise SvjaxError(f"{path.name} has no headings. Put a line such as time{separator}price at its top.")
    options = {"encoding": encoding, "encoding_errors": "replace", "skip_blank_lines": False, "low_memory": False}
    options |= {"compression": "gzip" if zipped else None, "decimal": "," if separator == ";" else "."}
    with pd.read_csv(path, sep=separator, chunksize=ROWS_A_PIECE, index_col=False, **options) as reader:
        yield from reader
