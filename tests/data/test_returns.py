import numpy as np
import pytest
from arch.data import nasdaq, sp500, wti

import svjax

pytestmark = pytest.mark.filterwarnings("ignore:.*out of order")

PRICES = "date,close\n2020-01-07,121\n2020-01-02,100\n2020-01-03,110\n2020-01-06,110\n2020-01-08,\n2020-01-09,99\n"
UP, DOWN = np.log(1.1), np.log(99 / 121)


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "prices.csv").write_text(text)
        return svjax.read_returns(tmp_path / "prices.csv", **options)

    return read


@pytest.mark.parametrize(
    ("options", "days", "values"),
    [
        ({}, [3, 6, 7, 9], [UP, 0, UP, DOWN]),
        ({"start": "2020-01-06", "end": "2020-01-07"}, [6, 7], [0, UP]),
        ({"end": 2020, "zeros": "missing"}, [3, 6, 7, 9], [UP, np.nan, UP, DOWN]),
        ({"zeros": "drop", "first": 2}, [3, 7], [UP, UP]),
        ({"first": 2, "demean": True}, [3, 6], [UP / 2, -UP / 2]),
    ],
)
def test_prices_become_dated_log_returns(read, options, days, values):
    returns = read(PRICES, **options)
    assert list(returns.index.day) == days
    np.testing.assert_allclose(returns, values)


def test_returns_keep_their_units(read):
    assert read("return\n1.5\n-2\n0.25\n").tolist() == [1.5, -2, 0.25]


@pytest.mark.parametrize(("name", "module"), [("sp500", sp500), ("nasdaq", nasdaq), ("wti", wti)])
def test_built_in_series_are_those_of_arch(name, module):
    table = module.load()
    expected = np.log(table.get("Adj Close", table.iloc[:, 0]).dropna()).diff().dropna()
    returns = svjax.read_returns(name)
    assert (returns.index == expected.index).all()
    np.testing.assert_allclose(returns, expected, atol=1e-14)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (PRICES.replace("121", "12x"), {}, "line 2: '12x' in the column close is not a number"),
        (PRICES.replace("2020-01-03", "2020/1"), {}, "line 4: '2020/1' is not a date"),
        (PRICES.replace("01-06", "01-03"), {}, "line 5: 2020-01-03 is also on line 4"),
        (PRICES.replace("121", "0"), {}, "line 2: the price 0 on 2020-01-07"),
        ("date,a,b\n2020-01-02,1,2\n", {}, "column=NAME"),
        ("", {}, "holds no numbers"),
        (PRICES, {"first": 9}, "more than the 4 returns"),
        (PRICES, {"start": "2021-01-01"}, "covers 2020-01-03 to 2020-01-09"),
        (PRICES, {"start": "01/02/2020"}, "not a date"),
    ],
)
def test_a_bad_file_is_refused_with_the_place(read, text, options, message):
    with pytest.raises(svjax.SvjaxError, match=message):
        read(text, **options)
