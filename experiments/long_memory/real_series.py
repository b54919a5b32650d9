"""Tables 2 to 4 of Abbara and Zevallos (2023b), beside the published figures, from your own price files.

python experiments/long_memory/real_series.py 2 IBOV=ibovespa.csv IBEX=ibex35.csv
python experiments/long_memory/real_series.py 3 Nikkei=nikkei225.csv     # with Table 4
"""

import argparse
import itertools
import sys
import warnings
from pathlib import Path

import pandas as pd

import svjax

ENDS = {"IBOV": "2021-12-30", "IBEX": "2021-05-15", "Nikkei": "2021-12-30"}
METHOD = {"estimator": "mixture", "sign_lag": 1}


def published(file: str, series: str, m: int) -> pd.DataFrame:
    figures = pd.read_csv(Path(__file__).with_name(file), comment="#")
    return figures[(figures["series"] == series) & (figures["m"] == m)].drop(columns=["series", "m"])


def estimates(series: str, returns: pd.Series, m: int) -> pd.DataFrame:
    rows = []
    for p, q in itertools.product((0, 1), repeat=2):
        with warnings.catch_warnings(record=True, action="always") as caught:
            fit = svjax.fit(returns.iloc[:5000], {"name": "almsv", "p": p, "q": q}, m=m, **METHOD)
        about = {"status": fit.status, "loglik": fit.loglik, "warning": " ".join(str(each.message) for each in caught)}
        for name in fit.params.index[: 4 + p + q]:
            rows.append({"p": p, "q": q, "parameter": name, "estimate": fit.params[name], "se": fit.se[name], **about})
    theirs = published("table_2.csv", series, m)
    return pd.DataFrame(rows).merge(theirs, "left", ["p", "q", "parameter"], suffixes=("", "_published"))


def backtests(series: str, returns: pd.Series, m: int) -> pd.DataFrame:
    tests = svjax.backtest(returns, ["lmsv", "almsv"], window=5000, m=m, **METHOD).tests
    tests["model"] = tests["model"].str.split().str[0]
    counts = tests[tests["test"] == "kupiec"].set_index(["model", "level"])
    p_values = tests.pivot_table("p_value", ["model", "level"], "test").rename(columns={"mcs_quantile_loss": "mcs"})
    ours = counts[["n"]].assign(rate=(counts["hits"] / counts["n"]).astype(float))
    ours = ours.join(p_values[["kupiec", "conditional_coverage", "duration", "mcs"]]).reset_index()
    return ours.merge(published("tables_3_4.csv", series, m), "left", ["model", "level"], suffixes=("", "_published"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("table", type=int, choices=(2, 3, 4))
    parser.add_argument("files", nargs="+", metavar="SERIES=FILE", help=f"SERIES is one of: {', '.join(ENDS)}")
    arguments = parser.parse_args()
    files = dict(each.partition("=")[::2] for each in arguments.files)
    if unknown := set(files) - set(ENDS):
        parser.error(f"{min(unknown)} is not one of the paper's series: {', '.join(ENDS)}")
    parts = {}
    for series, file in files.items():
        returns = svjax.read_returns(file, start="1996-01-02", end=ENDS[series], zeros="drop")
        for m in (2, 3):
            print(f"{series}, m={m}", file=sys.stderr)
            parts[series, m] = (estimates if arguments.table == 2 else backtests)(series, returns, m)
    table = pd.concat(parts, names=["series", "m"]).reset_index(["series", "m"])
    print(table.to_csv(index=False, float_format="%.3f"), end="")


if __name__ == "__main__":
    try:
        main()
    except svjax.SvjaxError as error:
        sys.exit(str(error))
