import gzip
import zipfile

import numpy as np
import pandas as pd
import pytest

import svjax
from price_files import DAYS, EXPECTED, FORMS, PRICES, european, lines
from svjax.data import cells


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
