import gzip
import zipfile

import numpy as np
import pandas as pd
import pytest

import svjax
from svjax.data import cells

DAYS = pd.bdate_range("2019-12-16", periods=40)
PRICES = np.round(1000 * np.exp(np.cumsum(np.random.default_rng(3).normal(0, 0.02, 40))), 2)
EXPECTED = np.diff(np.log(PRICES))
MONTHS = {"de": {12: "Dez", 1: "Jan", 2: "Feb"}, "pt": {12: "dezembro", 1: "janeiro", 2: "fevereiro"}}


def european(price):
    return f"{price:,.2f}".translate(str.maketrans(",.", ".,"))


def lines(head, row, tail="", newest_first=False, end="\n"):
    rows = [row(day, price) for day, price in zip(DAYS, PRICES, strict=True)]
    return end.join(filter(None, [head, *(rows[::-1] if newest_first else rows), tail])) + end


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "^GSPC (1).csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        return svjax.read_returns(tmp_path / "^GSPC (1).csv", **options)

    return read


FORMS = {
    "german": lines("Datum;Eröffnung;Schluss", lambda d, p: f"{d:%d.%m.%Y};1,5;{european(p)}", end="\r\n").encode(
        "cp1252"
    ),
    "french spaces": lines(
        "Date\tOuverture\tClôture", lambda d, p: f"{d:%d/%m/%Y}\t1\t{european(p).replace('.', chr(0x202F))} €"
    ).encode("utf-16"),
    "utf-16 without a mark": lines("date,close", lambda d, p: f"{d:%Y-%m-%d},{p}").encode("utf-16-le"),
    "swiss": lines("sep=|\nDatum|Kurs", lambda d, p: f"{d:%d.%m.%y}|CHF {p:,.2f}".replace(",", "'")),
    "russian": lines("Дата;Откр.;Цена;Объём", lambda d, p: f"{d:%d.%m.%Y};5;{european(p)};7").encode("cp1251"),
    "chinese": lines("日期,开盘,收盘,成交量", lambda d, p: f"{d.year}年{d.month}月{d.day}日,5,{p},7").encode("gb18030"),
    "japanese": lines("日付,始値,終値", lambda d, p: f'{d:%Y/%m/%d},5,"{p:,.2f}"').encode("cp932"),
    "portuguese months": lines(
        "Data;Fechamento", lambda d, p: f"{d.day} de {MONTHS['pt'][d.month]} de {d.year};R$ {european(p)}"
    ),
    "german months": lines("Datum;Schluss", lambda d, p: f"{d.day}. {MONTHS['de'][d.month]} {d.year};{european(p)}"),
    "day-month-short year": lines("Date,Close", lambda d, p: f"{d:%d-%b-%y},{p}", newest_first=True),
    "short year first": lines("Date,Close", lambda d, p: f"{d:%y/%m/%d},{p}"),
    "weekdays and clocks": lines("Date,Close", lambda d, p: f'"{d:%A, %B %d, %Y} 4:00 PM",{p}'),
    "time zones": lines("Date,Close,Dividends", lambda d, p: f"{d:%Y-%m-%d} 00:00:00+09:00,{p},0.0"),
    "iso with z": lines("timestamp,open,close", lambda d, p: f"{d:%Y-%m-%d}T21:00:00.000Z,3.5,{p}"),
    "epoch seconds": lines("time,close", lambda d, p: f"{d.value // 10**9},{p}"),
    "epoch milliseconds, no heading": lines("", lambda d, p: f"{d.value // 10**6},{p}"),
    "excel serials": lines("Date,Close", lambda d, p: f"{(d - pd.Timestamp('1899-12-30')).days},{p}"),
    "compact": lines("<TICKER>,<DATE>,<OPEN>,<CLOSE>,<VOL>", lambda d, p: f"^SPX,{d:%Y%m%d},3.5,{p},20200131"),
    "compact, no heading": lines("", lambda d, p: f"{d:%Y%m%d},{p:.2f}"),
    "three date columns": lines("Year,Month,Day,Price", lambda d, p: f"{d.year},{d.month},{d.day},{p}"),
    "aligned with spaces": lines("date        close", lambda d, p: f"{d:%Y-%m-%d}  {p:9.2f}", end="\r"),
    "titles and footers": lines(
        "Index history\nAs of 2024-01-05\n\nDate,Close\n",
        lambda d, p: f"{d:%m/%d/%Y},{p}",
        "\nAverage,1000\nSource: a vendor, 2024",
    ),
    "row names from R": lines(
        '"","Index","GSPC.Open","GSPC.Adjusted"', lambda d, p: f'"{DAYS.get_loc(d) + 1}","{d:%Y-%m-%d}",3.5,{p}'
    ),
    "an index column": lines(",date,SPX", lambda d, p: f"{DAYS.get_loc(d)},{d:%Y-%m-%d},{p}"),
    "trailing separators": lines("date;close;", lambda d, p: f"{d:%Y-%m-%d};{p};"),
    "matlab serials": lines("Date,Close", lambda d, p: f"{d.toordinal() + 366},{p}", newest_first=True),
    "epoch unit changes": lines("time,close", lambda d, p: f"{d.value // (10**6 if d < DAYS[9] else 10**3)},{p}"),
    "six digits": lines("<DATE>;<CLOSE>", lambda d, p: f"{d:%y%m%d};{p}"),
    "eight digits, day first": lines("", lambda d, p: f"{d:%d%m%Y};{european(p)}"),
    "javascript": lines("Date,Close", lambda d, p: f"{d:%a %b %d %Y} 00:00:00 GMT+0100 (CET),{p}"),
    "close before last": lines("Date,PREV. CLOSE,Last,Close", lambda d, p: f"{d:%Y-%m-%d},3.5,4.5,{p}"),
    "gzip": gzip.compress(lines("date,close", lambda d, p: f"{d:%Y-%m-%d},{p}").encode()),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_returns(read, form):
    returns = read(FORMS[form])
    np.testing.assert_allclose(returns, EXPECTED, atol=1e-12)
    assert list(returns.index) == list(DAYS[1:])


@pytest.mark.parametrize("head", ["", "price"])
@pytest.mark.parametrize("spelling", [str, european, "{:,.2f}".format, lambda p: str(p).replace(".", ",")])
def test_a_bare_column(read, head, spelling):
    np.testing.assert_allclose(read(lines(head, lambda _, p: spelling(p))), EXPECTED, atol=1e-12)


def test_returns_in_percent_keep_their_units(read):
    returns = read("date,change\n2020-01-02,1.5%\n2020-01-03,(0.25%)\n2020-01-06,-99.99\n2020-01-07,\u22122%\n")
    assert returns.tolist() == [1.5, -0.25, -2] and returns.attrs["reading"]["left_out"] == {"rows without a value": 1}


def test_workbooks_parquet_and_archives(tmp_path):
    frame = pd.DataFrame({"Close": PRICES / 1000, "Volume": 5}, pd.Index(DAYS, name="Date"))
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        pd.DataFrame(["read me"]).to_excel(book, sheet_name="notes")
        frame.to_excel(book, sheet_name="data", startrow=3, startcol=1)
    frame.to_parquet(tmp_path / "a.parquet")
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("a.csv", frame.to_csv())
    for name in ("a.xlsx", "a.parquet", "a.zip"):
        returns = svjax.read_returns(tmp_path / name)
        np.testing.assert_allclose(returns, EXPECTED, atol=1e-12)
        assert list(returns.index) == list(DAYS[1:])


def test_several_assets(read):
    text = lines(
        "Price,Close,Close,Open,Open\nTicker,AAA,BBB,AAA,BBB\nDate,,,,",
        lambda d, p: f"{d:%Y-%m-%d},{p},{'' if d < DAYS[5] else p**2},1,2",
    )
    with pytest.raises(svjax.SvjaxError, match=r"Close AAA, Close BBB\. Choose one with column="):
        read(text)
    np.testing.assert_allclose(read(text, column="bbb"), 2 * EXPECTED[5:])
    assert read(text, column="all").count().to_dict() == {"Close AAA": 39, "Close BBB": 34}


@pytest.mark.parametrize(
    ("text", "option", "settled"),
    [
        (
            "date,close\n01/02/2020,5\n01/03/2020,6\n01/04/2020,7\n",
            {"dates": "dmy"},
            lambda r: r.index[0] == pd.Timestamp("2020-03-01"),
        ),
        (
            "date;close\n2020-01-02;1.234\n2020-01-03;1.345\n2020-01-06;1.321\n",
            {"decimal": "comma"},
            lambda r: r.attrs["reading"]["first_price"] == 1234,
        ),
    ],
)
def test_what_is_ambiguous_stops_and_names_its_option(read, text, option, settled):
    with pytest.raises(svjax.SvjaxError, match="{}={}".format(*next(iter(option.items())))):
        read(text)
    assert settled(read(text, **option))


CLEAN = lines("date,close", lambda d, p: f"{d:%Y-%m-%d},{p}")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (lines("date,close", lambda d, p: f"{d:%Y-%m-%d},{p:,.2f}"), r"line \d+: has 3 fields"),
        (lines("date,close", lambda d, p: f"{d:%Y-%m-%d},{str(p).replace('.', ',')}"), "line 2: has 3 fields"),
        (CLEAN.replace("2020-01-07", "2020-13-07"), "line 18: '2020-13-07' is no date"),
        (CLEAN.replace("2019-12-16", "2019-12-1x"), "line 2: '2019-12-1x' is not a date"),
        (lines("date,close", lambda d, p: f"{d:%Y-%m-%d},7"), "constant"),
        (lines("date,close", lambda d, p: f"{d:%Y-%m-%d},"), "no column of numbers"),
        (lines("date,open,close,volume", lambda d, p: f"{d:%Y-%m-%d},1,{p},5")[:-7], "line 41: has 3 fields"),
        (lines("date,volume", lambda d, p: f"{d:%Y-%m-%d},{p}"), "column=NAME"),
        (lines("date,return", lambda d, p: f"{d:%Y-%m-%d},{p / 1000}"), "kind=prices or kind=returns"),
        ("date,close\n2020-01-02,5\n", "too short"),
        ("<!DOCTYPE html><html>Too many requests 429</html>", "HTML"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "not text"),
        (b"PK\x03\x04 cut short", "Cannot read"),
    ],
    ids=range(13),
)
def test_damage_is_named(read, content, message):
    with pytest.raises(svjax.SvjaxError, match=message):
        read(content)


def test_a_file_beyond_the_limit_is_refused(read, monkeypatch):
    monkeypatch.setattr(cells, "MAX_BYTES", 500)
    for content in (CLEAN, gzip.compress(b"1\n" * 1000)):
        with pytest.raises(svjax.SvjaxError, match="beyond the limit"):
            read(content)


def test_a_split_and_many_zeros_get_a_warning(read):
    with pytest.warns(svjax.SvjaxWarning, match="falls about 4-fold on 2020-01-13"):
        read(lines("date,close", lambda d, p: f"{d:%Y-%m-%d},{p / (4 if d >= DAYS[20] else 1)}"))
    with pytest.warns(svjax.SvjaxWarning, match="lines 18 and 19 are out of order"):
        read(CLEAN.replace("2020-01-07", "2029-01-07"))
    with pytest.warns(svjax.SvjaxWarning, match="20 of 39 returns are zero"):
        read(lines("date,close", lambda d, _: f"{d:%Y-%m-%d},{PRICES[DAYS.get_loc(d) // 2]}"))


@pytest.mark.filterwarnings("ignore::svjax.SvjaxWarning")
def test_real_exports(markets):
    for file, *expected in pd.read_csv(markets.parent / "exports" / "expected.csv").itertuples(index=False):
        reading = svjax.read_returns(markets.parent / "exports" / file, column="USD" if "ecb" in file else None).attrs[
            "reading"
        ]
        assert [
            reading[key] for key in ("column", "n_prices", "first_date", "last_date", "first_price", "last_price")
        ] == expected


def test_one_bad_column_does_not_hold_up_all(read):
    with pytest.warns(svjax.SvjaxWarning, match="Left out the columns BGN"):
        frame = read(lines("Date,USD,BGN", lambda d, p: f"{d:%Y-%m-%d},{p},1.9558"), column="all")
    np.testing.assert_allclose(frame["USD"], EXPECTED, atol=1e-12)
