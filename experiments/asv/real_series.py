"""Tables 3 and 4 of Abbara and Zevallos (2023), beside the published figures, from your own price files.

python experiments/asv/real_series.py 3 "S&P 500=sp500.csv" IBOV=ibovespa.csv
python experiments/asv/real_series.py 4 "S&P 500=sp500.csv"
"""

import argparse
import sys
from pathlib import Path

import pandas as pd

import svjax

STARTS = dict.fromkeys(("IBOV", "Nikkei", "S&P 500", "FTSE"), "1996-01-03") | {
    "USD-BRL": "2000-01-02",
    "USD-MXN": "1999-01-04",
}
METHOD = {"estimator": "mixture", "sign_lag": 1}


def published(table: int, series: str) -> pd.DataFrame:
    figures = pd.read_csv(Path(__file__).with_name(f"table_{table}.csv"), comment="#")
    return figures[figures["series"] == series]


def table_3(series: str, returns: pd.Series, m: int) -> pd.DataFrame:
    fit, theirs = svjax.fit(returns.iloc[:2500], m=m, **METHOD), published(3, series)
    theirs = theirs[theirs["method"] == f"m{m}"].set_index("parameter")
    ours = {"estimate": fit.params, "published": theirs["estimate"], "se": fit.se, "published se": theirs["se"]}
    return pd.DataFrame(ours).loc[theirs.index].reset_index()


def table_4(series: str, returns: pd.Series, m: int) -> pd.DataFrame:
    tests, theirs = svjax.backtest(returns, window=2500, m=m, **METHOD).tests, published(4, series)
    counts = tests[tests["test"] == "kupiec"].set_index("level")
    rates = {
        "rate": (counts["hits"] / counts["n"]).astype(float),
        "published": theirs[theirs["m"] == m].set_index("level")["rate"],
    }
    p_values = tests.pivot_table("p_value", "level", "test")[["kupiec", "conditional_coverage", "duration"]]
    return pd.DataFrame(rates).join(p_values).reset_index()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("table", type=int, choices=(3, 4))
    parser.add_argument("files", nargs="+", metavar="SERIES=FILE", help=f"SERIES is one of: {', '.join(STARTS)}")
    arguments = parser.parse_args()
    files = dict(each.partition("=")[::2] for each in arguments.files)
    if unknown := set(files) - set(STARTS):
        parser.error(f"{min(unknown)} is not one of the paper's series: {', '.join(STARTS)}")
    parts = {}
    for series, file in files.items():
        returns = svjax.read_returns(file, start=STARTS[series], end="2021-12-30", zeros="drop")
        parts |= {(series, m): (table_3 if arguments.table == 3 else table_4)(series, returns, m) for m in (2, 3)}
    table = pd.concat(parts, names=["series", "m"]).reset_index(["series", "m"])
    print(table.to_csv(index=False, float_format="%.3f"), end="")


if __name__ == "__main__":
    try:
        main()
    except svjax.SvjaxError as error:
        sys.exit(str(error))
