"""Read the series that a command names."""

from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from svjax.cli.config import Job, Request
from svjax.data.beside import read_regressors, read_with_regressors
from svjax.data.gate import Assets, Observed, admit
from svjax.data.regressors import GivenRegressors
from svjax.data.returns import READING, read_returns, reading_line
from svjax.exceptions import SvjaxError
from svjax.models.catalogue import options_in
from svjax.models.returns import ReturnModel
from svjax.regressors import SETTINGS
from svjax.resources import shipped
from svjax.specs import bare_model


class FileReading(NamedTuple):
    returns: Any
    source: dict[str, Any]
    """The file's name and the settings that it was read with, for the record."""
    line: str
    shareable_line: str
    """The same without the folders of this machine."""
    realized: pd.Series | None
    regressors: GivenRegressors
    """On every row of the file, also those after the last return."""

    def admitted(self, job: Job) -> Observed | Assets:
        return admit(self.returns, self.realized, job["realized_as"], regressors=self.regressors)


def is_measured(job: Job) -> bool:
    if not (model := bare_model(job["model"])).structure(ReturnModel):
        raise SvjaxError(f"This command reads returns, and {model.name} has a law of its own. Use svjax.fit in Python.")
    return model.measured


def _named_regressors(job: Job) -> GivenRegressors:
    names = (job.get(setting) for setting in SETTINGS)
    return GivenRegressors(*(each and list(map(str, each if isinstance(each, list) else [each])) for each in names))


def regressors_to_simulate(request: Request, job: Job) -> GivenRegressors:
    """From FILE, or else from the file that an experiment names."""
    named, file = _named_regressors(job), next(iter(request.paths), job["regressors_from"])
    if not named:
        if request.paths:
            raise SvjaxError(
                f"{file} is not a setting. Write settings as key=value, with no space around the =. "
                "A FILE of regressors goes with mean_regressors=NAME or variance_regressors=NAME."
            )
        return named
    if file is None:
        raise SvjaxError("The regressors are columns of a file. Name it after the command, as in: svjax study FILE ...")
    if not Path(file).expanduser().exists() and (shipped("experiments") / file).is_file():
        file = shipped("experiments") / file
    return named.taken_from(read_regressors(file, named.column_names()))


def read_for(request: Request, job: Job, several: bool = False, measured: bool = False) -> FileReading:
    file, settings = request.paths[0], {key: job[key] for key in READING}
    measure = job.get("realized") or ("auto" if measured else None)
    if regressors := _named_regressors(job):
        returns, columns = read_with_regressors(file, regressors.column_names(), realized=measure, **settings)
        regressors, settings = regressors.taken_from(columns), settings | {key: job[key] for key in SETTINGS}
    else:
        returns = read_returns(file, realized=measure, **settings)
    realized = None
    if measure is not None:
        returns, realized, settings["realized"] = (
            returns["return"],
            returns["realized"],
            returns.attrs["reading"]["realized"],
        )
    if not isinstance(returns, pd.DataFrame):
        line = reading_line(returns, file)
    elif several:
        counts = returns.count()
        line = f"Read {file}: {len(counts)} columns, giving {counts.min():,} to {counts.max():,} returns each."
    else:
        raise SvjaxError(
            "This command takes one column. Name it with column=NAME or symbol=NAME, "
            "or sweep several with -m column=A,B."
        )
    return FileReading(
        returns,
        {"file": Path(file).name, **settings},
        line,
        line.replace(file, Path(file).name, 1),
        realized,
        regressors,
    )


def held_model(job: Job, request: Request) -> Job:
    """A config's parameter values are for simulating. Only those typed are held fixed in a fit."""
    kept = options_in(job["model"])
    return {key: value for key, value in job["model"].items() if key in kept or f"model.{key}" in request.typed}
