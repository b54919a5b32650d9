"""`svjax fit`."""

import math
from collections import defaultdict
from pathlib import Path

import pandas as pd

from svjax import files
from svjax.api.fit_result import Fit
from svjax.api.fitting import plan_fit
from svjax.cli.config import Job, Request
from svjax.cli.terminal import run_folders, swept_settings, waiting
from svjax.data.returns import read_returns

_READING = ("column", "kind", "start", "end", "zeros", "first", "demean")


def run(request: Request) -> None:
    file = request.paths[0]
    plans = []
    for job in request.jobs:
        returns = read_returns(file, **{key: job[key] for key in _READING})
        plans.append(plan_fit(returns, _model(job, request), job["estimator"], job["errors"], job["precision"]))
    folders = run_folders(request, "fit", len(plans), ["fit.json", "volatility.csv"])
    fits = []
    for job, plan, folder in zip(request.jobs, plans, folders, strict=True):
        if swept := swept_settings(request, job):
            print(f"\n== {swept}")
        print(f"Read {file}: {_extent(plan.series)}\n", flush=True)
        with waiting("fitting"):
            fit = plan.run()
            volatility = fit.volatility
        source = {"file": Path(file).name, **{key: job[key] for key in _READING}}
        files.write_json(folder / "fit.json", {**fit.to_dict(), "source": source, **files.provenance()})
        label = volatility.index.name or "t"
        volatility = volatility.set_axis(volatility.index + 1) if label == "t" else volatility
        files.write_text(folder / "volatility.csv", volatility.to_csv(index_label=label, float_format="%.6g"))
        print(f"{fit.summary()}\n\nSaved in {folder}")
        fits.append((swept, repr(source), fit))
    if len(fits) > 1:
        print(_ranking(fits))


def _ranking(fits: list[tuple[str, str, Fit]]) -> str:
    """By BIC, and only among likelihoods of the same thing on the same days."""
    comparable = defaultdict(list)
    for label, source, fit in fits:
        comparable[fit.likelihood_of, source].append((label, fit))
    lines = []
    for (likelihood_of, _), group in comparable.items():
        lines += [f"\nLikelihoods of {group[0][1].n:,} {likelihood_of}", f"{'loglik':>12}{'AIC':>12}{'BIC':>12}"]
        for label, fit in sorted(group, key=lambda pair: (math.isnan(pair[1].bic), pair[1].bic)):
            lines.append(f"{fit.loglik:12.2f}{fit.aic:12.2f}{fit.bic:12.2f}  {label} ({fit.status})")
    return "\n".join(lines)


def _model(job: Job, request: Request) -> Job:
    """A config's parameter values are for simulating. Only those typed are held fixed in a fit."""
    return {key: value for key, value in job["model"].items() if key == "name" or f"model.{key}" in request.typed}


def _extent(returns: pd.Series) -> str:
    dated = isinstance(returns.index, pd.DatetimeIndex)
    span = f" from {returns.index[0].date()} to {returns.index[-1].date()}" if dated else ""
    return f"{returns.attrs['read_as']}, giving {returns.count():,} returns{span}"
