"""Find the table in rows of text: its body between titles and footers, its dates, and its columns' names."""

import re
import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NoReturn

import numpy as np
import pandas as pd

from svjax import checks
from svjax.data import headings
from svjax.data.cells import Cells
from svjax.data.dates import DateError, looks_like_date, parse_dates
from svjax.data.headings import plain
from svjax.data.numbers import (
    MARKS,
    MISSING_CODES,
    is_missing,
    looks_like_number,
    mark_by_continuity,
    mark_shown_by,
    parse_number,
)
from svjax.exceptions import SvjaxError, SvjaxWarning

_SAMPLE = 400
_DIGIT = re.compile(r"\d")
Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Column:
    position: int
    name: str
    words: tuple[str, ...]
    """Its cell in each row of headings."""

    def means(self, vocabulary: frozenset[str]) -> bool:
        # quantmod puts the ticker first, as in GSPC.Close, and Parquet keeps two headings as ('Close', 'SPX').
        return any(
            plain(each) in vocabulary
            or (
                (tail := re.fullmatch(r"(?:\S+[._]|\d+\. )(\w[\w ]+)|\('(.+?)', .*", each))
                and plain(tail[1] or tail[2]) in vocabulary
            )
            for each in self.words
        )


class Table:
    def __init__(self, cells: Cells, source: str, dates: str = "auto", decimal: str = "auto") -> None:
        self.source, self._separator, self._decimal = source, cells.separator, decimal
        rows = _with_joined_dates(cells.rows)
        sample = [row for _, row in rows[:: max(len(rows) // _SAMPLE, 1)] if any(map(_DIGIT.search, row))]
        if not sample:
            raise SvjaxError(f"{source} holds no numbers. Give a file of prices or returns.")
        width = Counter(map(len, sample)).most_common(1)[0][0]
        self._date = _date_column(rows, sample, width)

        inside = [
            next((k for k in order if self._is_data(rows[k][1], width)), -1)
            for order in (range(len(rows)), reversed(range(len(rows))))
        ]
        if inside[0] < 0:
            raise SvjaxError(f"{source} holds no row of numbers. Give a file of prices or returns.")
        above, self._body = rows[: inside[0]], rows[inside[0] : inside[-1] + 1]
        heads = self._heading_rows(above, width)
        self._drop_interruptions([row for _, row in heads])
        for line, row in (*above[-1:], *rows[inside[-1] + 1 :][:1]):
            self._refuse_if_damaged(line, row, width)
        self._check_widths(max((len(row) for _, row in heads), default=width), width)

        self.columns = _named([row for _, row in heads], [k for k in range(width) if k != self._date])
        self.lines = np.array([line for line, _ in self._body])
        self.notes = [cells.form]
        self.other_rows = len(rows) - len(self._body) - len(heads)
        self.index = self._index(dates)

    def texts(self, column: Column) -> list[str]:
        return [row[column.position] if column.position < len(row) else "" for _, row in self._body]

    def numeric_columns(self) -> list[Column]:
        step = max(len(self._body) // _SAMPLE, 1)
        present = {each: [text for text in self.texts(each)[::step] if not is_missing(text)] for each in self.columns}
        return [each for each, texts in present.items() if 2 * sum(map(looks_like_number, texts)) > len(texts)]

    def column(self, wanted: str | int, setting: str = "column") -> Column:
        """By its name, by any one of its headings, or by its place counted from 1."""
        for matches in (
            [each for each in self.columns if each.name == str(wanted)],
            [each for each in self.columns if str(wanted).casefold() in map(str.casefold, (each.name, *each.words))],
            [each for each in self.columns if str(each.position + 1) == str(wanted)],
        ):
            if found := (_likeliest(matches) or matches):
                if len(found) > 1:
                    self._ask_for_column(found)
                return found[0]
        checks.one_of(setting, str(wanted), (each.name for each in self.numeric_columns()))
        raise AssertionError

    def likeliest_column(self) -> Column:
        numeric = self.numeric_columns()
        if not numeric:
            raise SvjaxError(f"{self.source} has no column of numbers. Give a file of prices or returns.")
        found = (
            _likeliest(numeric)
            or self.series_columns()
            or [each for each in numeric if not each.means(headings.VOLUME)]
        )
        if len(found) != 1:
            self._ask_for_column(found or numeric)
        return found[0]

    def series_columns(self) -> list[Column]:
        """The numeric ones that could each be an asset: not volumes, row numbers and the like."""
        numeric = self.numeric_columns()
        if len(closes := _likeliest(numeric)) > 1:
            return closes
        return [each for each in numeric if not each.means(headings.OTHER) and not _counts(self.texts(each)[:50])]

    def values(self, column: Column) -> np.ndarray:
        """NaN where the cell is blank or says so."""
        texts = self.texts(column)
        mark, values = self._mark(column, texts), np.full(len(texts), np.nan)
        for k, text in enumerate(texts):
            if (value := parse_number(text, mark)) is not None and np.isfinite(value):
                values[k] = np.nan if value in MISSING_CODES else value
            elif not is_missing(text):
                self.refuse(
                    k,
                    f"{text!r} in the column {column.name} is not a number like the others. Mend it or leave it blank",
                )
        if mark == "," and "decimal comma" not in self.notes:
            self.notes.append("decimal comma")
        return values

    def refuse(self, position: int, complaint: str) -> NoReturn:
        raise SvjaxError(f"{self.source}, line {self._body[position][0]}: {complaint}.")

    def _ask_for_column(self, among: Sequence[Column]) -> NoReturn:
        names = ", ".join(map(self._introduced, among[:40])) + ", ..." * (len(among) > 40)
        raise SvjaxError(f"{self.source} has the columns {names}. Choose one with column=NAME.")

    def _introduced(self, column: Column) -> str:
        return column.name if column.words else f"{column.name} (which begins {self.texts(column)[0]})"

    def _is_data(self, row: list[str], width: int) -> bool:
        if self._date is None:
            return len(row) >= width and sum(map(looks_like_number, row)) > (width - 1) // 2 and not _is_caption(row)
        text = row[self._date] if self._date < len(row) else ""
        return (
            (sum(map(bool, row)) > 1 or len(row) == width == 2)
            and text[-1:] != ":"
            and (looks_like_date(text) or bool(re.fullmatch(r"\d{5,19}(\.\d*)?(e\+\d+)?", text)))
        )

    def _heading_rows(self, above: list[Row], width: int) -> list[Row]:
        """Up to three rows that name the columns, the nearest first. Titles fill fewer cells."""

        def names_columns(row: list[str]) -> bool:
            named = [cell for k, cell in enumerate(row) if cell and k != self._date]
            if any(re.fullmatch(r"[-+]?\d*[.,]\d+(e[-+]\d+)?", cell) for cell in named):
                return False  # a row of data whose date is blank
            return 2 * len(named) >= width - (self._date is not None) and not row[0].endswith(":")

        return [(line, row) for line, row in above[:-5:-1] if names_columns(row)][: 1 if width <= 2 else 3]

    def _drop_interruptions(self, heads: list[list[str]]) -> None:
        """Repeated headings, comments and other rows without a number."""

        def interrupts(row: list[str]) -> bool:
            wordy = not any(map(_DIGIT.search, row)) and not all(map(is_missing, row))
            return row in heads or (row[0].startswith("# ") or (wordy and self._date is not None))

        self._body = [(line, row) for line, row in self._body if not interrupts(row)]

    def _refuse_if_damaged(self, line: int, row: list[str], width: int) -> None:
        """A first or last row with a mistyped entry must not pass for a title or a footer."""
        text = row[self._date or 0] if (self._date or 0) < len(row) else ""
        if (
            len(row) == width
            and re.fullmatch(r"[-+]?\d[\d\W]*\w?[\d\W]*", text)
            and any(map(looks_like_number, row) if width > 1 else [True])
        ):
            raise SvjaxError(
                f"{self.source}, line {line}: {text!r} is not a "
                f"{'number' if self._date is None else 'date'}. Mend or remove it."
            )

    def _check_widths(self, named: int, width: int) -> None:
        """An unquoted comma inside a number splits it in two, and shifts the rest."""
        # R writes row names under no heading.
        limit = (
            width
            if named < width and self._date != 0 and self._date is not None
            else min(named, width)
            if self._separator == ","
            else max(named, width)
        )
        even = self._separator != "." and sum(len(row) < width for _, row in self._body) < 0.05 * len(self._body)
        for k, (_, row) in enumerate(self._body):
            if even and len(row) < width and sum(map(bool, row)) > 1:
                self.refuse(k, f"has {len(row)} fields where the others have {width}. Mend or remove it")
            if any(row[max(limit, named) :]):
                self.refuse(
                    k,
                    f"has {len(row)} fields where {limit} are named. Put quotes around numbers that hold the separator",
                )

    def _index(self, order: str) -> pd.Index:
        if self._date is None:
            if order != "auto":
                raise SvjaxError(
                    f"dates={order}, but {self.source} shows no dates. Give their column the heading date."
                )
            return pd.RangeIndex(len(self._body))
        texts = [row[self._date] if self._date < len(row) else "" for _, row in self._body]
        try:
            index, spelling = parse_dates(texts, order)
        except DateError as error:
            self.refuse(error.position or 0, f"{texts[error.position or 0]!r} {error.complaint}")
        self.notes.append(f"dates {spelling}")
        if not index.is_monotonic_increasing:
            self.notes.append("newest first" if index.is_monotonic_decreasing else "out of order")
            steps = np.sign(np.diff(index.asi8))
            if 0 < (odd := steps == -np.sign(steps.sum())).sum() <= 2:
                lines = self.lines[odd.argmax() :][:2]
                message = (
                    f"{self.source}: the dates on lines {lines[0]} and {lines[1]} are out of order, and were sorted."
                )
                warnings.warn(f"{message} Check for a mistyped one.", SvjaxWarning, 2)
        return index.rename("date")

    def _mark(self, column: Column, texts: list[str]) -> str:
        if self._decimal != "auto":
            return MARKS[self._decimal]
        step = max(len(texts) // (5 * _SAMPLE), 1)
        marked = next((text for text in texts if "." in text or "," in text), None)
        others = (text for each in self.columns if each != column for text in self.texts(each)[:: 5 * step])
        if marked is None:
            return "."
        if mark := mark_shown_by(texts[::step]) or mark_by_continuity(texts) or mark_shown_by(others):
            return mark
        if "." in marked and self._separator != ";":
            return "."
        self.refuse(
            texts.index(marked),
            f"{marked!r} could hold a decimal mark or a thousands mark. Settle it with decimal=point or decimal=comma",
        )


def _with_joined_dates(rows: list[Row]) -> list[Row]:
    """Make one column of the three in which some files keep year, month and day."""
    for k, (_, row) in enumerate(rows[:20]):
        names = [plain(cell) for cell in row]
        if {"year", "month", "day"} <= set(names) and "date" not in names:
            places = [names.index(each) for each in ("year", "month", "day")]
            return [
                (
                    line,
                    [
                        "-".join(cells[p] for p in places) if line != rows[k][0] else "date",
                        *(c for p, c in enumerate(cells) if p not in places),
                    ],
                )
                for line, cells in rows[k:]
                if len(cells) > max(places)
            ]
    return rows


def _date_column(rows: list[Row], sample: list[list[str]], width: int) -> int | None:
    headed = {k for _, row in rows[:30] for k, cell in enumerate(row) if plain(cell) in headings.DATE}
    for k in sorted(range(width if width > 1 else 0), key=lambda k: k not in headed):
        texts = [row[k] for row in sample if k < len(row)]
        if (
            texts
            and all(looks_like_number(text) for text in texts[len(texts) // 2 :][:3])
            and k not in headed
            and k > 0
        ):
            continue  # a volume can look like 20240131
        serial = k in headed and 2 * sum(
            bool(re.fullmatch(r"\d{5,8}(\.\d*)?|\d\.\d+e\+0[45]", text)) for text in texts
        ) > len(texts)
        if serial or 2 * sum(looks_like_date(text, bare_numbers=True) for text in texts) > len(texts):
            return k
        clock_times = any(":" in text and len(text) < 13 for text in texts)
        if k in headed and 2 * sum(map(looks_like_number, texts)) < len(texts) and not clock_times:
            raise SvjaxError(
                f"{texts[len(texts) // 2]!r} is not a date that svjax can read. Write dates as 2024-12-31."
            )
    return None


def _is_caption(row: list[str]) -> bool:
    return len(row) > 1 and (row[0].endswith(":") or plain(row[0]) in ("total", "sum", "mean", "average"))


def _counts(texts: list[str]) -> bool:
    return all(text.isdigit() for text in texts) and set(np.diff([int(text) for text in texts])) <= {1, -1}


def _likeliest(columns: list[Column]) -> list[Column]:
    for vocabulary in (headings.ADJUSTED, headings.CLOSE, headings.LAST, headings.PRICE, headings.RETURN):
        if found := [each for each in columns if each.means(vocabulary)]:
            return found
    return []


def _named(heads: list[list[str]], positions: list[int]) -> list[Column]:
    """A column's name is its most telling heading, or all of them where that alone is not unique."""
    words = {k: tuple(row[k] for row in heads[::-1] if k < len(row) and row[k]) for k in positions}
    short = {
        k: next((w for w in each if plain(w) in headings.KNOWN), each[-1]) if each else str(k + 1)
        for k, each in words.items()
    }
    counts = Counter(short.values())
    long = {k: name if counts[name] == 1 else " ".join(words[k]) for k, name in short.items()}
    counts = Counter(long.values())
    return [Column(k, name if counts[name] == 1 else str(k + 1), words[k]) for k, name in long.items()]
