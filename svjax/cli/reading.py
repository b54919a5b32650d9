"""Read the series that a command names."""

from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from svjax.cli.config import Job, Request
from svjax.data.gate import Assets, Observed, admit
from svjax.data.returns import READING, read_returns, reading_line
from svjax.exceptions import SvjaxError
from svjax.specs import model_from


class FileReading(NamedTuple):
    returns: Any
    source: dict[str, Any]
    """The file's name and the settings that it was read with, for the record."""
    line: str
    shareable_line: str
    """The same without the folders of this machine."""
    realized: pd.Series | None

    def admitted(self, job: Job) -> Observed | Assets:
        return admit(self.returns, self.realized, job["realized_as"])


def is_measured(job: Job) -> bool:
    return model_from(job["model"]["name"])[0].measured


def read_for(request: Request, job: Job, several: bool = False, measured: bool = False) -> FileReading:
    file, settings = request.paths[0], {key: job[key] for key in READING}
    measure = job.get("realized") or ("auto" if measured else None)
    returns, realized = read_returns(file, realized=measure, **settings), None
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
        returns, {"file": Path(file).name, **settings}, line, line.replace(file, Path(file).name, 1), realized
    )


def held_model(job: Job, request: Request) -> Job:
    """A config's parameter values are for simulating. Only those typed are held fixed in a fit."""
    kept = ("name", *model_from(job["model"]["name"])[0].options)
    return {key: value for key, value in job["model"].items() if key in kept or f"model.{key}" in request.typed}
