import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import rdata

import svjax
from price_files import DAYS, EXPECTED, FORECASTS, LAYOUTS, OPENS, OTHER, PRICES, bar, lines


def assert_is_the_series(returns, days=DAYS):
    np.testing.assert_allclose(returns, EXPECTED, atol=1e-9)
    assert list(returns.index) == list(days[1:])


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_the_same_returns(read, layout):
    assert_is_the_series(read(LAYOUTS[layout]))


@pytest.mark.parametrize("first", ["1969-12-01", "1962-01-02", "1970-01-05", "1972-06-01"])
@pytest.mark.parametrize("unit", [10**9, 10**6])
def test_epochs_near_1970(read, first, unit):
    days = dict(zip(DAYS, pd.bdate_range(first, periods=40), strict=True))
    assert_is_the_series(read(lines("time,close", lambda d, p: f"{days[d].value // unit},{p}")), [*days.values()])


def test_a_clock_without_colons_and_a_clock_that_is_put_back(read):
    times = dict(zip(DAYS, pd.date_range("2023-11-05 04:00", periods=40, freq="10min"), strict=True))
    text = lines("<DATE>,<TIME>,<CLOSE>", lambda d, p: f"{times[d]:%Y%m%d},{int(f'{times[d]:%H%M%S}')},{p}")
    assert_is_the_series(read(text), [*times.values()])
    text = lines("time,close", lambda d, p: f"{times[d].tz_localize('UTC').tz_convert('America/New_York')},{p}")
    assert_is_the_series(read(text), [*times.values()])


def test_crsp_prefers_its_returns_and_knows_their_codes(read):
    returns = dict(zip(DAYS, ["C", *(f"{each:.12f}" for each in EXPECTED)], strict=True))
    text = lines("PERMNO,date,PRC,RET", lambda d, p: f"1,{d:%Y%m%d},{OPENS[d]},{returns[d]}", "1,20200210,,-66")
    assert_is_the_series(read(text + "1,20200211,,B\n"))


@pytest.mark.parametrize("by_date", [False, True])
def test_a_row_for_each_asset_and_day(read, by_date):
    table = pd.concat(
        pd.DataFrame({"date": DAYS, "ticker": name, "close": prices})
        for name, prices in (("T", PRICES), ("LOW", OTHER))
    )
    text = (table.sort_values("date") if by_date else table).iloc[: 80 - by_date].to_csv(index=False)
    with pytest.raises(svjax.SvjaxError, match=r"(T, LOW|LOW, T).*symbol=NAME"):
        read(text)
    with pytest.raises(svjax.SvjaxError, match="symbol=IBM is not in"):
        read(text, symbol="IBM")
    with pytest.warns(svjax.SvjaxWarning, match="only LOW was read"):
        read(text.replace("LOW", "low", 1), symbol="LOW")
    both = read(text, column="all")
    np.testing.assert_allclose(both["LOW"][:38], np.diff(np.log(OTHER))[:38])
    np.testing.assert_allclose(read(text, symbol="t")[:38], EXPECTED[:38])


def test_tickers_that_look_like_keywords_are_assets(read):
    names = ["T", "LOW", "AAPL", "OPEN", "MSFT", "XOM"]
    table = pd.DataFrame({name: PRICES * (k + 1.5) for k, name in enumerate(names)}, DAYS.rename("Date"))
    assert list(read(table.to_csv(), column="all")) == names
    assert list(read(table[["T", "LOW"]].to_csv(), column="all")) == ["T", "LOW"]
    with pytest.raises(svjax.SvjaxError, match="column=NAME"):
        read(table.to_csv())


def test_columns_without_dates_stay_side_by_side(read):
    table = pd.DataFrame({"AA": PRICES, "BB": np.where(np.arange(40) < 5, np.nan, PRICES)})
    both = read(table.to_csv(index=False), column="all")
    assert both["BB"].isna().sum() == 5
    np.testing.assert_allclose(both["BB"][5:], both["AA"][5:])


def test_several_tables(read):
    first = lines("Value weighted\n,Close", lambda d, p: f"{d:%Y%m%d},{OPENS[d]}")
    text = first + "\n" + lines("Equal weighted\n,Close", lambda d, p: f"{d:%Y%m%d},{p}", "\nCopyright 2020")
    with pytest.warns(svjax.SvjaxWarning, match="holds 2 tables.*2: Equal weighted"):
        np.testing.assert_allclose(read(text), np.diff(np.log([*OPENS.values()])), atol=1e-9)
    assert_is_the_series(read(text, sheet=2))
    assert_is_the_series(read(text, sheet="equal"))


def test_stata_and_r(tmp_path):
    table = pd.DataFrame({"date": DAYS, "close": PRICES})
    table.to_stata(tmp_path / "a.dta", convert_dates={"date": "td"})
    assert_is_the_series(svjax.read_returns(tmp_path / "a.dta"))
    table["date"] = pd.Categorical(DAYS.strftime("%Y-%m-%d").astype(object))
    table.columns = table.columns.astype(object)
    rdata.write_rds(tmp_path / "a.rds", table)
    assert_is_the_series(svjax.read_returns(tmp_path / "a.rds"))
    rdata.write_rda(tmp_path / "a.rda", {"other": table.assign(close=OTHER), "mine": table}, compression="xz")
    with pytest.raises(svjax.SvjaxError, match=r"other, mine.*sheet=NAME"):
        svjax.read_returns(tmp_path / "a.rda")
    assert_is_the_series(svjax.read_returns(tmp_path / "a.rda", sheet="mine"))
    rdata.write_rds(tmp_path / "a.rds", {"y": EXPECTED, "mu": np.array([-9.0])})
    np.testing.assert_allclose(svjax.read_returns(tmp_path / "a.rds"), EXPECTED)


@pytest.mark.filterwarnings("ignore:rk_scaled")
@pytest.mark.parametrize("stamp", ["{:%Y.%m.%d,%H:%M},", "{:%Y%m%d %H%M%S};", "SBER,1,{:%Y%m%d,%H%M%S},"])
def test_realized_takes_the_close_of_bars_without_headings(tmp_path, stamp):
    times = pd.date_range("2024-03-04 10:00", periods=20, freq="5min")
    times = dict(zip(DAYS, times.append(times + pd.Timedelta(days=1)), strict=True))
    (tmp_path / "bars.csv").write_text(
        lines("", lambda d, p: f"{stamp.format(times[d])}{bar(d, p, stamp[-1])}{stamp[-1]}7")
    )
    expected = svjax.realized(pd.Series(PRICES, [*times.values()]))
    pd.testing.assert_frame_equal(svjax.realized(tmp_path / "bars.csv"), expected)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "cp1252", "utf-16"])
def test_forecasts_get_the_same_reader(tmp_path, encoding):
    head, rows = FORECASTS.to_csv(index=False, sep=";", decimal=",").split("\n", 1)
    (tmp_path / "f.csv").write_bytes(f"Risk report\n{head}\n;%;%;\n{rows}".encode(encoding))
    pd.testing.assert_frame_equal(svjax.evaluate(tmp_path / "f.csv"), svjax.evaluate(FORECASTS))
    (tmp_path / "f.csv").write_bytes(f"{head}\n".encode(encoding))
    with pytest.raises(svjax.SvjaxError, match="no rows"):
        svjax.evaluate(tmp_path / "f.csv")


def test_forecasts_in_an_ascii_locale(tmp_path):
    FORECASTS.to_csv(tmp_path / "f.csv", index=False)
    locale = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    command = [sys.executable, "-m", "svjax", "evaluate", "f.csv", "out=out"]
    subprocess.run(command, cwd=tmp_path, env=os.environ | locale, check=True, capture_output=True)
    assert set(pd.read_csv(tmp_path / "out" / "tests.csv")["model"]) == {"Modèle"}


@pytest.mark.filterwarnings("ignore::svjax.SvjaxWarning")
def test_real_files_of_vendors(markets):
    folder = markets.parent / "vendors"
    for row in pd.read_csv(folder / "expected.csv", keep_default_na=False).itertuples():
        returns = svjax.read_returns(folder / row.file, **dict([row.options.split("=")] if row.options else []))
        assert len(returns) == row.n_returns, row.file
        np.testing.assert_allclose(returns.iloc[[0, -1]], [row.first_return, row.last_return], atol=1e-9)
        if row.first_return_date:
            assert [*returns.index[[0, -1]]] == [*map(pd.Timestamp, (row.first_return_date, row.last_return_date))]


def test_blocks_side_by_side_keep_their_own_dates(read):
    left = pd.DataFrame({"Date": pd.bdate_range("2019-12-02", periods=25), "AA": OTHER[:25]})
    right = pd.DataFrame({"Date": DAYS[::-1], "BB": PRICES[::-1]})
    assert_is_the_series(read(pd.concat([left, right], axis=1).to_csv(index=False), column="BB"))


@pytest.mark.parametrize("head", ["SPX,VIX Close", "AAPL.Close,MSFT.Adjusted", "Benchmark Close,Fund NAV"])
def test_a_heading_does_not_choose_between_assets(read, head):
    with pytest.raises(svjax.SvjaxError, match="column=NAME"):
        read(lines(f"Date,{head}", lambda d, p: f"{d:%Y-%m-%d},{OPENS[d]},{p}"))


def test_rows_that_would_be_misread_are_refused(read):
    with pytest.raises(svjax.SvjaxError, match="line 42: the headings come again in another order"):
        read(lines("Date,Open,Close", lambda d, p: f"{d:%Y-%m-%d},1.5,{p}", "Date,Close,Open\n2020-02-10,990.5,1.5"))
    with pytest.raises(svjax.SvjaxError, match="the years descend"):
        read(lines("year,doy,close", lambda d, p: f"{d.year},{d.day_of_year},{p}", newest_first=True))


def test_statas_milliseconds(read):
    text = lines("date,close", lambda d, p: f"{(d - pd.Timestamp('1960-01-01')).days * 86_400_000},{p}")
    assert_is_the_series(read(text, dates="stata"))


@pytest.mark.filterwarnings("ignore:rk_scaled")
def test_realized_finds_assets_row_names_and_date_parts(tmp_path):
    times = pd.date_range("2024-03-04 10:00", periods=20, freq="5min")
    times = dict(zip(DAYS, times.append(times + pd.Timedelta(days=1)), strict=True))
    expected, path = svjax.realized(pd.Series(PRICES, [*times.values()])), tmp_path / "ticks.csv"
    for text in (
        lines('"time" "price"', lambda d, p: f'"{d.day_of_year}" "{times[d]}" {p}'),
        lines("year,month,day,hour,minute,close", lambda d, p: f"{times[d]:%Y,%m,%d,%H,%M},{p}"),
    ):
        path.write_text(text)
        pd.testing.assert_frame_equal(svjax.realized(path), expected)
    path.write_text(lines("time,what,price", lambda d, p: f"{times[d]},A,{p}\n{times[d]},B,{p / 50:.2f}"))
    with pytest.raises(svjax.SvjaxError, match="holds A, B"):
        svjax.realized(path)
    pd.testing.assert_frame_equal(svjax.realized(path, symbol="A"), expected)
    path.write_text(lines("time,price", lambda d, p: f"{times[d]},{p + 1000:,.2f}"))
    with pytest.raises(svjax.SvjaxError, match="cannot be read"):
        svjax.realized(path)
