"""The WAIC ranking and the backtest of Abanto-Valle and Garrafa-Aragón (2019), beside the published figures.

    python experiments/threshold/markets.py OUT BOVESPA=ibovespa.csv MERVAL=merval.csv MXX=mxx.csv SP500=sp500.csv

Give any of the four. OUT gets estimates.csv, waic.csv and backtests.csv.
"""

import sys
from pathlib import Path

import pandas as pd

import svjax

SERIES = ("BOVESPA", "MERVAL", "MXX", "SP500")
LAWS = {"N": "normal", "T": "t", "S": "slash", "VG": "vg"}
MODELS = {
    f"{family}-{letter}": ({"name": "thsv", "regimes": regimes}, law)
    for family, regimes in (("SV", 1), ("THSV", 2))
    for letter, law in LAWS.items()
}
ROWS, REFIT = 4800, 5
"""Every series is padded with missing days to one length, so that all share their compiled programs."""


def posterior(returns: pd.Series, name: str) -> svjax.Posterior:
    padded = returns.loc[:"2016"].reset_index(drop=True).reindex(range(ROWS))
    model, law = MODELS[name]
    return svjax.fit(padded, model, "bayes", law, prior="abanto_valle", ess=300, precision="float32")


def estimates(fit: svjax.Posterior) -> pd.DataFrame:
    """With the paper's intercepts, for errors of unit variance, and its variances."""
    draws = fit.draws
    if "phi_0" in draws:
        phi, alpha = (draws[[f"{name}_0", f"{name}_1"]].mean(axis=1) for name in ("phi", "alpha"))
        for s in (0, 1):
            draws[f"intercept_{s}"] = (1 - phi) * draws[f"alpha_{s}"] - (draws[f"phi_{s}"] - phi) * alpha
            draws[f"sigma_{s}^2"] = draws[f"sigma_{s}"] ** 2
    return pd.DataFrame({"mean": draws.mean(), "sd": draws.std()}).rename_axis("parameter")


def backtests(returns: pd.Series) -> pd.DataFrame:
    """By maximum likelihood, on a rolling window as long as the years to 2016 of the shortest series."""
    runs = {"RiskMetrics": ("riskmetrics", "normal"), **MODELS}
    settings = {"window": 4650, "forecast_from": "2017-01-01", "refit": REFIT, "levels": (5, 95)}
    results = {name: svjax.backtest(returns, model, errors=law, **settings) for name, (model, law) in runs.items()}
    tests = svjax.evaluate(pd.concat(result.forecasts.assign(model=name) for name, result in results.items()))
    of = {key: each.set_index("model") for key, each in tests.groupby(["test", "level"])}
    failed = {
        name: (~each.params["status"].isin(["converged", "boundary", "fixed"])).sum() for name, each in results.items()
    }
    columns = {"n": of["kupiec", 5]["n"], "rate": (of["kupiec", 5]["hits"] / of["kupiec", 5]["n"]).astype(float)}
    columns |= {"kupiec": of["kupiec", 5]["p_value"], **{f"d_{k}": of["embrechts_d", k]["statistic"] for k in (5, 95)}}
    columns |= {"fz0_5": of["fz0_loss", 5]["statistic"], "mcs_fz0_5": of["mcs_fz0_loss", 5]["p_value"]}
    return pd.DataFrame(columns | {"failed_fits": pd.Series(failed)}).loc[list(runs)].rename_axis("model")


def main(folder: Path, files: dict[str, str]) -> None:
    fitted, ranked, tested = {}, {}, {}
    for series, file in files.items():
        returns = 100 * svjax.read_returns(file, start="1998-01-06", end="2019-02-01")
        for name in MODELS:
            print(series, name, file=sys.stderr)
            fit = posterior(returns, name)
            fitted[series, name] = estimates(fit)
            ranked[series, name] = {**fit.waic["waic"], "sampler": fit.sampler, "status": fit.status}
        tested[series] = backtests(returns)

    published = pd.read_csv(Path(__file__).with_name("tables_6_7.csv"), comment="#", index_col=["series", "model"])
    waic = pd.DataFrame.from_dict(ranked, "index").rename_axis(["series", "model"]).assign(published=published["waic"])
    waic = waic.join(waic[["marginal", "conditional", "published"]].groupby("series").rank().add_suffix("_rank"))
    tables = {
        "estimates": pd.concat(fitted, names=["series", "model"]),
        "waic": waic,
        "backtests": pd.concat(tested, names=["series"]).join(published.drop(columns="waic").add_suffix("_published")),
    }
    folder.mkdir(parents=True, exist_ok=True)
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", float_format="%.6g" if name == "waic" else "%.4g")
    print(f"Saved in {folder}")


if __name__ == "__main__":
    named = dict(each.partition("=")[::2] for each in sys.argv[2:])
    if not named or set(named) - set(SERIES):
        sys.exit(__doc__)
    try:
        main(Path(sys.argv[1]), named)
    except svjax.SvjaxError as error:
        sys.exit(str(error))
