"""What column headings mean, in the languages of the main markets."""

import re
import unicodedata


def plain(heading: str) -> str:
    """In lower case, without accents, punctuation or a bracketed unit."""
    letters = unicodedata.normalize("NFKD", re.sub(r"\(.*?\)|\[.*?\]", "", heading).casefold())
    return "".join(each for each in letters if each.isalnum())


def _words(listed: str) -> frozenset[str]:
    return frozenset(plain(word) for word in listed.split(","))


DATE = _words(
    "datadate, caldt,"
    "date, dates, day, time, timestamp, datetime, time period, observation date, "
    "trade date, exchange date, unix, epoch,"
    "open time, datum, data, fecha, jour, dia, tarih, dato, päivä, дата, 日期, 日付, 날짜, 일자, ημερομηνία"
)
ADJUSTED = _words(
    "adj close, adjusted close, adjusted, adj price, adj last, close adj, cierre "
    "ajustado, fechamento ajustado, 調整後終値"
)
CLOSE = _words(
    "close, close last, closing, close price, closing price, prc, prccd, schluss, schlusskurs, cierre, fechamento,"
    "clôture, chiusura, slot, slotkoers, zamknięcie, kapan\u0131ş, закрытие, 收盘, 收盘价, 收市, 收盤, 終値, 종가"
)
LAST = _words(
    "last, last price, px last, settle, settlement, zuletzt, último, última, dernier, laatste, ostatnio, şimdi, senaste"
)
PRICE = _words(
    "price, prices, value, level, nav, rate, preis, kurs, precio, preço, prix, cours, "
    "prezzo, koers, fiyat, цена, 价格, 価格, 가격"
)
RETURN = _words(
    "return, returns, ret, log return, log returns, logret, daily return, rendite, "
    "retorno, rendement, rendimiento, rendimento"
)
VOLUME = _words("volume, vol, volumen, turnover, open interest")
OTHER = VOLUME | _words(
    "permno, gvkey, iid, prev close, previous close,"
    "open, high, low, change, chg, var, dividends, "
    "stock splits, id, index, no, t, row,"
    "year, month, replication, eröffnung, hoch, tief, abertura, apertura, "
    "máxima, mínima, máximo, mínimo, ouverture"
)
KNOWN = DATE | ADJUSTED | CLOSE | LAST | PRICE | RETURN | OTHER
REALIZED = tuple(map(_words, ("realized, realised, realized variance", "rk, realized kernel, rk parzen", "rv5, rv")))
"""In order of preference."""
