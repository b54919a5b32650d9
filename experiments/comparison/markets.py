"""Backtest the SV estimators, the GARCH family and RiskMetrics on several markets, and sum up who wins.

    python experiments/comparison/markets.py OUT FILE...

Each file gets `svjax backtest FILE experiment=comparison` in a folder of OUT, so a second run resumes.
"""

import subprocess
import sys
from pathlib import Path

import pandas as pd

SETTINGS = ("experiment=comparison", "start=1996-01-01")
_PASSES = {"kupiec": "Kupiec", "conditional_coverage": "conditional coverage", "mcneil_frey_scaled": "ES test"}
_LOSSES = {"quantile_loss": "quantile loss", "fz0_loss": "FZ0", "qlike": "QLIKE"}


def backtest(file: Path, out: Path) -> pd.DataFrame:
    command = [sys.executable, "-m", "svjax", "backtest", str(file), *SETTINGS, f"out={out / file.stem}"]
    if subprocess.run(command, stdout=subprocess.DEVNULL).returncode:
        sys.exit(f"The backtest of {file} did not finish.")
    tests, status = pd.read_csv(out / file.stem / "tests.csv"), pd.read_csv(out / file.stem / "params.csv")
    failed = (~status["status"].isin(["converged", "boundary", "fixed"])).groupby(status["model"]).agg(["size", "sum"])
    failures = pd.DataFrame(
        {"model": failed.index, "test": "failed_fits", "n": failed["size"], "statistic": failed["sum"]}
    )
    return pd.concat([tests, failures], ignore_index=True).assign(series=file.stem)


def markdown(table: pd.DataFrame) -> str:
    rows = [["model", *table.columns], ["---"] + ["---:"] * table.shape[1], *table.reset_index().astype(str).to_numpy()]
    return "\n".join("| " + " | ".join(row) + " |" for row in rows)


def summary(tests: pd.DataFrame) -> str:
    of = dict(iter(tests.groupby("test")))
    coverage = {title: (of[test]["p_value"] > 0.05).groupby(of[test]["model"]).sum() for test, title in _PASSES.items()}
    for level in (1, 5, 99):
        rows = of["kupiec"][of["kupiec"]["level"] == level].groupby("model")[["hits", "n"]].sum()
        coverage[f"hits at {level}%"] = (rows["hits"] / rows["n"]).map("{:.2%}".format)
    coverage["failed fits"] = of["failed_fits"].groupby("model")["statistic"].sum().astype(int)

    losses = {}
    for test, title in _LOSSES.items():
        rows = of[f"mcs_{test}"]
        ranks = rows.groupby(["series", "level"], dropna=False)["statistic"].rank()
        losses[f"{title}: mean rank"] = ranks.groupby(rows["model"]).mean().round(1)
        losses[f"{title}: in the set"] = (rows["p_value"] > 0.1).groupby(rows["model"]).sum()
    order = losses["FZ0: mean rank"].sort_values().index
    fz0 = of["mcs_fz0_loss"].assign(rank=lambda rows: rows.groupby(["series", "level"])["statistic"].rank())
    by_series = fz0.pivot_table("rank", "model", "series").round(1)

    markets, cases = tests["series"].nunique(), len(of["kupiec"]) // len(order)
    days = of["failed_fits"].drop_duplicates("series")["n"].sum()
    return "\n\n".join(
        [
            f"# {len(order)} models on {markets} markets",
            f"{days:,} forecast days, each with a fit of its own. A case is a market and a level; there are {cases}.",
            "## Coverage\n\nThe cases in which a test does not reject at 5%, and the share of all days with a hit.",
            markdown(pd.DataFrame(coverage).loc[order]),
            "## Losses\n\nRank 1 is the lowest loss. In the set: the cases in which the model is in the 90% model "
            f"confidence set. QLIKE has no level, and so {markets} cases.",
            markdown(pd.DataFrame(losses).loc[order]),
            "## Mean rank under FZ0, by market",
            markdown(by_series.loc[order]),
        ]
    )


if __name__ == "__main__":
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    folder = Path(sys.argv[1])
    all_tests = pd.concat([backtest(Path(file), folder) for file in sys.argv[2:]], ignore_index=True)
    all_tests.to_csv(folder / "summary.csv", index=False, float_format="%.6g")
    (folder / "tables.md").write_text(summary(all_tests) + "\n", encoding="utf-8")
    print((folder / "tables.md").read_text(encoding="utf-8"))
