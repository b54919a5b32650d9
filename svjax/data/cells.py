"""From a file's bytes to rows of text, whatever its container, encoding and separator."""

import codecs
import csv
import gzip
import io
import re
import warnings
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterable
from datetime import date, datetime
from pathlib import Path
from typing import Any, NamedTuple

from svjax.data.dates import looks_like_date
from svjax.data.headings import KNOWN, plain
from svjax.data.numbers import looks_like_number
from svjax.exceptions import SvjaxError

MAX_BYTES = 100_000_000
MAX_CELLS = 10_000_000

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ("cp1252", "cp1251", "gb18030", "cp932", "cp949", "cp1250", "cp1254", "big5", "mac_roman")
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_SAMPLE_LINES = 300


class Cells(NamedTuple):
    rows: list[tuple[int, list[str]]]
    """Each row that is not blank, with its line number."""
    form: str
    separator: str | None = None


def read_cells(path: Path, sheet: str | int | None = None) -> Cells:
    try:
        with path.open("rb") as file:
            content = _limited(file, path, path.stat().st_size)
        if content.startswith(b"\x1f\x8b"):
            content = _limited(gzip.GzipFile(fileobj=io.BytesIO(content)), path)
        elif content.startswith(b"PK\x03\x04"):
            content = _unzipped(content, path)
    except (OSError, EOFError, zipfile.BadZipFile, zlib.error, RuntimeError) as error:
        reason = getattr(error, "strerror", None) or error
        raise SvjaxError(f"Cannot read {path}: {reason}. Give a CSV, Excel or Parquet file.") from None
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1")):
        try:
            return _parquet(content, path) if content.startswith(b"PAR1") else _workbook(content, path, sheet)
        except SvjaxError:
            raise
        except Exception as error:  # each library has its own for a damaged file
            raise SvjaxError(f"Cannot read {path} ({error}). Save it again, or as CSV.") from None
    return _delimited(content, path)


def _too_large(path: Path) -> SvjaxError:
    limit = f"{MAX_BYTES // 10**6} MB unpacked, or {MAX_CELLS:,} cells"
    return SvjaxError(f"{path} is beyond the limit of {limit}. Cut it down, or pass the returns from Python.")


def _limited(file: Any, path: Path, size: int = 0) -> bytes:
    if size > MAX_BYTES or len(content := file.read(MAX_BYTES + 1)) > MAX_BYTES:
        raise _too_large(path)
    return content


def _unzipped(content: bytes, path: Path) -> bytes:
    """The one file in an archive. A workbook is an archive too, and stays whole."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = [each for each in archive.infolist() if not each.is_dir() and "__MACOSX" not in each.filename]
        if sum(each.file_size for each in members) > MAX_BYTES:
            raise _too_large(path)
        if any(each.filename.startswith("xl/") for each in members):
            return content
        if len(members) != 1:
            raise SvjaxError(f"{path} is an archive of {len(members)} files. Give one CSV, Excel or Parquet file.")
        return _limited(archive.open(members[0]), path)


def _workbook(content: bytes, path: Path, sheet: str | int | None) -> Cells:
    import pandas as pd

    with warnings.catch_warnings(action="ignore"), pd.ExcelFile(io.BytesIO(content)) as book:
        names = book.sheet_names
        if sheet is not None and str(sheet) not in names:
            raise SvjaxError(f"sheet={sheet} is not in {path}: choose from {', '.join(names)}.")
        for name in names if sheet is None else [str(sheet)]:
            rows = _as_text(book.parse(name, header=None, dtype=object, na_filter=False).itertuples(index=False))
            if sheet is not None or sum(any(map(looks_like_number, cells)) for _, cells in rows) > 2:
                break
    return Cells(rows, f"Excel, sheet {name}" + (f" of {len(names)}" if len(names) > 1 else ""), ".")


def _parquet(content: bytes, path: Path) -> Cells:
    import pyarrow.parquet as pq

    file = pq.ParquetFile(io.BytesIO(content))
    if file.metadata.num_rows * file.metadata.num_columns > MAX_CELLS:
        raise _too_large(path)
    table = file.read()
    columns = (column.to_pylist() for column in table.columns)
    return Cells(_as_text([table.column_names, *zip(*columns, strict=True)]), "Parquet", ".")


def _as_text(rows: Iterable[Iterable[Any]]) -> list[tuple[int, list[str]]]:
    def text(value: Any) -> str:
        if isinstance(value, datetime):
            return "" if value != value else f"{value.date().isoformat()} {value.time().isoformat()}"
        if isinstance(value, float):  # never three decimals, which could be read as thousands
            return f"{value:.0f}" if value.is_integer() else f"{value:.17e}"
        return "" if value is None else value.isoformat() if isinstance(value, date) else str(value).strip()

    numbered = ((line, [text(value) for value in row]) for line, row in enumerate(rows, start=1))
    return [(line, cells) for line, cells in numbered if any(cells)]


def _decoded(content: bytes, path: Path) -> tuple[str, str]:
    start = content[:4096]
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if start.startswith(mark)), None)
    if encoding is None and start.count(0) > len(start) / 4:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        return content.decode(encoding or "utf-8"), (encoding or "utf-8").removesuffix("-sig")
    except UnicodeDecodeError:
        pass
    if encoding or b"\0" in start:
        raise SvjaxError(f"{path} is not text, or is cut short. Give a CSV, Excel or Parquet file.")

    # A file of numbers has too few letters for statistics, but its headings are words that we know.
    def known_words(code_page: str) -> int:
        return sum(plain(cell) in KNOWN for cell in re.split(r"[,;|\t\r\n]", start.decode(code_page, "replace")))

    encoding = max(_CODE_PAGES, key=known_words)
    return content.decode(encoding, "replace"), encoding


def _delimited(content: bytes, path: Path) -> Cells:
    text, encoding = _decoded(content, path)
    lines = re.split("\r\n|\r|\n", text.replace("\ufeff", "").rstrip("\x1a\0"))
    if text.lstrip()[:1] in ("<", "{", "[") and re.match(
        r"\s*(<[!?]|<html|<table|[{\[]\s*[\"{\[])", text, re.IGNORECASE
    ):
        raise SvjaxError(
            f"{path} holds HTML, XML or JSON, as a failed download may. Give a CSV, Excel or Parquet file."
        )
    if declared := re.fullmatch(r'"?sep=(.)"?', lines[0], re.IGNORECASE):
        separator, lines[0] = declared[1], ""
    else:
        separator = _separator([line for line in lines[:_SAMPLE_LINES] if line.strip()])
    if len(lines) + text.count(separator or "\0") > MAX_CELLS:
        raise _too_large(path)
    rows = ((number, _split(line, separator)) for number, line in enumerate(lines, start=1))
    form = f"{encoding}, {_SEPARATORS.get(separator, repr(separator))}" if separator else encoding
    return Cells([(number, cells) for number, cells in rows if any(cells)], form, separator)


def _split(line: str, separator: str | None) -> list[str]:
    """A line at a time, so that a stray quote spoils no other."""
    if separator is None:
        cells = [line.strip().strip('"')]
    elif '"' in line:
        try:
            cells = next(csv.reader([line.replace('="', '"')], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            cells = [line]
    else:
        cells = line.split(None if separator == " " else separator)
    return [cell.strip().strip("'") for cell in cells]


def _separator(lines: list[str]) -> str | None:
    """The one under which the lines most look like dates and numbers. None if each line is one value."""

    def score(separator: str | None) -> tuple[float, bool]:
        rows = [_split(line, separator) for line in lines]
        width = Counter(map(len, rows)).most_common(1)[0][0]
        if separator and width < 2:
            return -1, False
        dated = [sum(looks_like_date(cell, bare_numbers=width > 1) for cell in row) for row in rows]
        numbers = [sum(looks_like_number(cell) for cell in row) for row in rows]
        both = sum(
            (count > 0) + (dates > 0 and len(row) > 1) for row, dates, count in zip(rows, dated, numbers, strict=True)
        )
        headed = separator not in (None, " ") and any(
            len(row) == width and not count for row, count in zip(rows, numbers, strict=True)
        )
        return round(both / len(rows), 1), headed

    return max((None, *_SEPARATORS), key=score) if lines else None
