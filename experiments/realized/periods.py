"""SV against realized SV on the three periods of Lu's study of the S&P 500, beside the published figures.

    python experiments/realized/periods.py OUT FILE

FILE has the columns date, return (as fractions), rv5 and rk. OUT gets estimates.csv and backtests.csv.
"""

import sys
from pathlib import Path

import pandas as pd

import svjax

WINDOWS = {"2000-2016": 3000, "2000-2007": 1000, "2009-2016": 1000}
MODELS, LEVELS = ["asv", "rsv"], (1, 5, 10)


def in_percent(file: str, period: str, measure: str) -> pd.DataFrame:
    start, end = period.split("-")
    return svjax.read_returns(file, column="return", realized=measure, start=start, end=end) * [100, 100**2]


def estimates(days: pd.DataFrame, model: str) -> pd.DataFrame:
    """By the paper's block sampler, with how far the other estimator lies from it."""
    gibbs, bayes = (svjax.fit(days, model, each, prior="lu", precision="float32") for each in ("gibbs", "bayes"))
    draws = gibbs.draws.rename(columns=lambda name: f"{name}^2" if name.startswith("sigma") else name)
    draws[draws.filter(like="^2").columns] **= 2
    gaps = ((bayes.params - gibbs.params) / gibbs.se).to_numpy()
    table = pd.DataFrame({"mean": draws.mean(), "sd": draws.std(), "bayes_gap_in_sds": gaps, "status": gibbs.status})
    return table.rename_axis("parameter")


def backtests(days: pd.DataFrame, kernel: pd.Series, window: int) -> pd.DataFrame:
    """A posterior for each day. The losses are against the kernel, scaled as by Hansen and Lunde."""
    result = svjax.backtest(days, MODELS, "bayes", window=window, levels=LEVELS, prior="lu")
    proxy = kernel * days["return"][kernel.notna()].var(ddof=0) / kernel.mean()
    tests = svjax.evaluate(result.forecasts.assign(realized=proxy.reindex(result.forecasts.index)))
    rows = {}
    for model, (label, own) in zip(MODELS, tests.groupby("model", sort=False), strict=True):
        of = {name: each.set_index("level") for name, each in own.groupby("test")}
        rates = of["kupiec"]["hits"] / of["kupiec"]["n"]
        by_level = {"rate": rates, "kupiec": of["kupiec"]["p_value"], "d": of["embrechts_d"]["statistic"]}
        rows[model] = {f"{name}_{level}": values[level] for name, values in by_level.items() for level in LEVELS}
        rows[model] |= {name: of[name]["statistic"].iloc[0] for name in ("mse", "qlike")}
        rows[model] |= {f"mcs_{name}": of[f"mcs_{name}"]["p_value"].iloc[0] for name in ("mse", "qlike")}
        rows[model]["failed_fits"] = (result.params.loc[result.params["model"] == label, "status"] != "converged").sum()
    return pd.DataFrame(rows).T.rename_axis("model")


def main(folder: Path, file: str) -> None:
    fitted, tested = {}, {}
    for period, window in WINDOWS.items():
        print(period, file=sys.stderr)
        days = in_percent(file, period, "rv5")
        fitted |= {(period, model): estimates(days, model) for model in MODELS}
        tested[period] = backtests(days, in_percent(file, period, "rk")["realized"], window)
    folder.mkdir(parents=True, exist_ok=True)
    for name, table in (
        ("estimates", pd.concat(fitted, names=["period", "model"])),
        ("backtests", pd.concat(tested, names=["period"])),
    ):
        published = pd.read_csv(Path(__file__).with_name(f"{name}.csv"), comment="#", index_col=table.index.names)
        table.join(published.add_suffix("_published")).to_csv(folder / f"{name}.csv", float_format="%.4g")
    print(f"Saved in {folder}")


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    try:
        main(Path(sys.argv[1]), sys.argv[2])
    except svjax.SvjaxError as error:
        sys.exit(str(error))
