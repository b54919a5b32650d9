"""Dates as people and programs write them. Where day and month could be either way round, nothing is guessed."""

import itertools
import re
from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd

from svjax.data.headings import plain

ORDERS = ("ymd", "dmy", "mdy")
_PLACES = {order: [order.index(role) for role in "ymd"] for order in ORDERS}

_MONTHS = (
    "january januar janvier enero janeiro gennaio januari jänner",
    "february februar février febrero fevereiro febbraio februari",
    "march märz mrz mars marzo março maart mrt",
    "april avril abril aprile",
    "may mai mayo maio maggio mei",
    "june juni juin junio junho giugno",
    "july juli juillet julio julho luglio",
    "august août agosto augustus",
    "september septembre septiembre setembro settembre",
    "october oktober octobre octubre outubro ottobre",
    "november novembre noviembre novembro",
    "december dezember décembre diciembre dezembro dicembre",
)
_MONTH_NUMBERS = {
    plain(name)[:length]: number
    for number, names in enumerate(_MONTHS, 1)
    for name in names.split()
    for length in range(3, 11)
}
_ISO = re.compile(r"(\d{4})-(\d\d)-(\d\d)")
_WEEKDAY = re.compile(r"^[^\W\d]{2,}(?:-feira)?\.?,? +(?=[^\W\d]|\d{1,2}\W+\w+\W+(?:de )?\d{2}|\d{4}-)")
_CLOCK = re.compile(
    r"[T ,]+(\d{1,2}):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([AP]M)? ?(?:[A-Z]{1,4})? ?(?:[+-]\d\d:?(?:\d\d)?)?(?= \d{4}$|$)",
    re.IGNORECASE,
)
_FILLER = frozenset({"st", "nd", "rd", "th", "de", "of", "er", "年", "月", "日", "년", "월", "일"})
EXCEL_DAY_ZERO = "1899-12-30"
EPOCH_UNITS = {9: 1, 10: 1, 12: 1e3, 13: 1e3, 15: 1e6, 16: 1e6, 18: 1e9, 19: 1e9}
"""By the number of digits, the units in a second."""


class DateError(Exception):
    """What is wrong, and with which entry if with one."""

    def __init__(self, complaint: str, position: int | None = None) -> None:
        self.complaint, self.position = complaint, position


class _Parts(NamedTuple):
    numbers: tuple[int, int, int]
    orders: tuple[str, ...]
    """Those that the spelling allows."""
    seconds: float


def _parts(text: str) -> _Parts | None:
    if iso := _ISO.fullmatch(text):
        return _Parts((int(iso[1]), int(iso[2]), int(iso[3])), ("ymd",), 0)
    seconds = 0.0
    text = re.sub(r" \(.*\)$", "", text)  # a zone's name
    if clock := _CLOCK.search(text):
        hour = int(clock[1]) % 12 + 12 * (clock[4].upper() == "PM") if clock[4] else int(clock[1])
        seconds, text = (
            3600 * hour + 60 * int(clock[2]) + float(clock[3] or 0),
            text[: clock.start()] + text[clock.end() :],
        )
    if compact := re.fullmatch(r"((?:19|20)\d\d)([01]\d)([0-3]\d)(?:\.0+)?", text):
        return _Parts((int(compact[1]), int(compact[2]), int(compact[3])), ("ymd",), seconds)
    if month := re.fullmatch(r"(\d{4})[-/M]([01]\d)", text):
        return _Parts((int(month[1]), int(month[2]), 1), ("ymd",), seconds)
    if re.fullmatch(r"[-+$(]?\d+[., ']\d{3}[.,]\d+\)?|\d+ \d{3} \d{3}", text):  # thousands marks
        return None
    tokens = [each for each in re.findall(r"\d+|[^\W\d_]+", text) if each.lower() not in _FILLER]
    if len(tokens) > 3:
        tokens = [each for each in re.findall(r"\d+|[^\W\d_]+", _WEEKDAY.sub("", text)) if each.lower() not in _FILLER]
    if len(tokens) == 2 and tokens[0].isalpha() and len(tokens[1]) == 4:
        tokens = ["1", *tokens]
    if len(tokens) != 3:
        return None
    numbers = [
        int(each) if each.isdecimal() and len(each) <= 4 else _MONTH_NUMBERS.get(plain(each), -1) for each in tokens
    ]

    def fits(token: str, role: str) -> bool:
        return (role == "m") if not token.isdecimal() else len(token) in ((2, 4) if role == "y" else (1, 2))

    orders = tuple(order for order in ORDERS if all(map(fits, tokens, order)))
    return _Parts((numbers[0], numbers[1], numbers[2]), orders, seconds) if orders and min(numbers) >= 0 else None


def looks_like_date(text: str, bare_numbers: bool = False) -> bool:
    """With `bare_numbers`, an epoch time, a month as 202401 and a day as 31012024 count too."""
    if bare_numbers and re.fullmatch(r"\d{9,19}(\.0+)?|(19|20)\d\d(0[1-9]|1[0-2])|[0-3]\d[0-3]\d(19|20)\d\d", text):
        return True
    return 5 < len(text) < 60 and _parts(text) is not None


def parse_dates(texts: Sequence[str], order: str) -> tuple[pd.DatetimeIndex, str]:
    """The dates, with times only where a day has several, and a word on their spelling. `order` may be `auto`."""
    texts = _with_separators(texts)
    if all(re.fullmatch(r"\d+(\.\d*)?(e\+\d+)?", text) for text in texts) and not looks_like_date(texts[0]):
        stamps, spelling = _from_numbers(np.array(texts, float))
    else:
        stamps, spelling = _from_spellings(texts, order)
    days = stamps.normalize()
    return stamps if days.has_duplicates else days, spelling


def _with_separators(texts: Sequence[str]) -> Sequence[str]:
    """Dates of digits alone, whose kind only the whole column shows."""
    for pattern in (
        r"((?:19|20)\d\d)(0[1-9]|1[0-2])",
        r"((?:19|20)\d\d)([01]\d)([0-3]\d)",
        r"(\d\d)(\d\d)(\d{4})",
        r"(\d\d)([0-3]\d)([0-3]\d)",
    ):
        matches = list(itertools.takewhile(bool, (re.fullmatch(pattern, text) for text in texts)))
        if len(matches) == len(texts):
            return ["-".join(match.groups()) for match in matches if match]
    return texts


def _from_numbers(values: np.ndarray) -> tuple[pd.DatetimeIndex, str]:
    digits = len(f"{np.median(values):.0f}")
    try:
        if digits == 5:
            return pd.to_datetime(values, unit="D", origin=EXCEL_DAY_ZERO).round("s"), "Excel serial numbers"
        if digits == 6 and values.min() > 690_000 and values.max() < 760_000:
            return pd.to_datetime(values - 719_529, unit="D").round("s"), "MATLAB serial numbers"
        # Entry by entry, since some vendors changed their unit along the way.
        seconds = values / [EPOCH_UNITS[len(f"{value:.0f}")] for value in values]
        return pd.to_datetime(np.round(1000 * seconds).astype(np.int64), unit="ms"), "epoch times, in UTC"
    except (KeyError, ValueError, OverflowError):
        raise DateError("is not a date. Write dates as 2024-12-31", 0) from None


def _from_spellings(texts: Sequence[str], order: str) -> tuple[pd.DatetimeIndex, str]:
    parts = []
    for position, text in enumerate(texts):
        if (found := _parts(text)) is None:
            raise DateError("is not a date. Write dates as 2024-12-31", position)
        parts.append(found)
    numbers, seconds = np.array([each.numbers for each in parts]), np.array([each.seconds for each in parts])

    def reading(order: str) -> pd.Series:
        # A spelling that allows one order only, such as ISO's, is read that way whatever the others need.
        places = np.array([_PLACES[order if len(each.orders) > 1 else each.orders[0]] for each in parts])
        year, month, day = np.take_along_axis(numbers, places, 1).T
        year = np.where(year >= 100, year, year + np.where(year <= date.today().year % 100 + 1, 2000, 1900))
        allowed = (
            np.array([len(each.orders) == 1 or order in each.orders for each in parts]) & (year > 1677) & (year < 2262)
        )
        return pd.to_datetime(pd.DataFrame({"year": year, "month": month * allowed, "day": day}), errors="coerce")

    open_orders = dict.fromkeys(each for part in parts if len(part.orders) > 1 for each in part.orders)
    readings = {each: reading(each) for each in ([order] if order != "auto" else open_orders or parts[0].orders)}
    valid = {each: days for each, days in readings.items() if days.notna().all()}
    if not valid:
        nearest = min(readings, key=lambda each: readings[each].isna().sum())
        raise DateError(
            f"is no date in the order {nearest}, which the others have. Mend it", int(readings[nearest].isna().argmax())
        )
    if "ymd" in valid and len(valid) > 1:
        # Read with day and year exchanged, consecutive days lie a year apart.
        gaps = {each: days.diff().abs().median() for each, days in valid.items()}
        valid = {each: days for each, days in valid.items() if not gaps[each] > 100 * min(gaps.values())}
    chosen, days = next(iter(valid.items()))
    if any(not other.equals(days) for other in valid.values()):
        raise DateError(
            f"could be in more than one order. Settle it with {' or '.join(f'dates={each}' for each in valid)}", 0
        )
    return pd.DatetimeIndex(days + pd.to_timedelta(seconds, unit="s")), chosen
