"""`svjax fit`."""

from pathlib import Path

import pandas as pd

from svjax import files
from svjax.api.fitting import plan_fit
from svjax.cli.config import Job, Request
from svjax.cli.terminal import run_folders, swept_settings
from svjax.data.returns import read_returns

_READING = ("column", "kind", "start", "end", "zeros", "first", "demean")


def run(request: Request) -> None:
    file = str(request.file)
    plans = []
    for job in request.jobs:
        returns = read_returns(file, **{key: job[key] for key in _READING})
        plans.append(plan_fit(returns, _model(job, request), job["estimator"], job["errors"], job["precision"]))
    folders = run_folders(request, "fit", len(plans), ["fit.json"])
    for job, plan, folder in zip(request.jobs, plans, folders, strict=True):
        if swept := swept_settings(request, job):
            print(f"\n== {swept}")
        print(f"Read {file}: {_extent(plan.series)}\n")
        fit = plan.run()
        source = {"file": Path(file).name, **{key: job[key] for key in _READING}}
        files.write_json(folder / "fit.json", {**fit.to_dict(), "source": source, **files.provenance()})
        print(f"{fit.summary()}\n\nSaved in {folder}")


def _model(job: Job, request: Request) -> Job:
    """A config's parameter values are for simulating. Only those typed are held fixed in a fit."""
    return {key: value for key, value in job["model"].items() if key == "name" or f"model.{key}" in request.typed}


def _extent(returns: pd.Series) -> str:
    dated = isinstance(returns.index, pd.DatetimeIndex)
    span = f" from {returns.index[0].date()} to {returns.index[-1].date()}" if dated else ""
    return f"{returns.attrs['read_as']}, giving {returns.count():,} returns{span}"
