"""`svjax.study` and `svjax.simulate`."""

import itertools
import os
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from svjax import checks, files, specs
from svjax.exceptions import SvjaxError
from svjax.report.saving import STUDY_FILES, save_study
from svjax.specs import Spec
from svjax.studies.blocks import simulate_cell
from svjax.studies.cell import Cell
from svjax.studies.design import Design
from svjax.studies.result import Study, run_study

MAX_SIMULATED_VALUES = 100_000_000


def study(
    model: Spec | Sequence[Spec] = "asv",
    params: Mapping[str, Any] | None = None,
    *,
    errors: Spec | Sequence[Spec] = "normal",
    estimator: Spec | Sequence[Spec] = "quadrature",
    T: int | Sequence[int] = 2500,
    initial: str | Sequence[str] = "stationary",
    replications: int = 1000,
    seed: int = 1,
    precision: str = "float32",
    recovery: bool = False,
    out: str | os.PathLike[str] | None = None,
    **options: Any,
) -> Study:
    """Simulate series, fit them, and measure the estimator.

    A list in place of a value, at any depth, is swept: the study has every combination.

        svjax.study("asv", {"phi": [0.95, 0.99]}, errors=["normal", "t5"], estimator="mixture", m=[2, 3])

    Args:
        params: true values of the model's and the law's parameters. The rest take their defaults.
            Each replication draws its own value from a range such as `{"low": 0.9, "high": 0.99}`.
        initial: h starts from its `stationary` law, or at `zero`.
        recovery: whether to measure the recovered volatility path and the time a fit too.
        out: a folder for the study's files. Without it nothing is written.
        options: settings of the estimator.
    """
    swept = {"model": model, "errors": errors, "estimator": estimator, "T": T, "initial": initial}
    jobs = []
    for job in _combinations({**swept, "params": params or {}, "options": options}):
        job["estimator"] = specs.as_mapping(job["estimator"]) | job.pop("options")
        jobs.append(_with_params(job, job.pop("params")))
    config = {"replications": replications, "seed": seed, "precision": precision, "recovery": recovery, "jobs": jobs}
    design = Design.from_config(config)
    folder = None if out is None else files.output_folder(out, "study", STUDY_FILES)
    result = run_study(design, config)
    if folder:
        save_study(result, folder)
    return result


def simulate(
    model: Spec = "asv",
    params: Mapping[str, Any] | None = None,
    *,
    errors: Spec = "normal",
    T: int = 2500,
    initial: str = "stationary",
    replications: int = 1,
    seed: int = 1,
) -> pd.DataFrame:
    """The series that a study of the same settings and seed fits.

    The result has the columns `replication`, `t`, `return` and `volatility`.
    """
    settings = _with_params({"model": model, "errors": errors, "T": T, "initial": initial}, params or {})
    cell = Cell.from_settings(settings, min_days=1)
    replications = checks.whole_number("replications", replications, 1)
    seed = checks.whole_number("seed", seed, 0)
    if replications * cell.days > MAX_SIMULATED_VALUES:
        raise SvjaxError(
            f"replications x T is {replications * cell.days:,}, and at most {MAX_SIMULATED_VALUES:,} values are "
            "simulated at once. Ask for fewer, or run a study, which keeps none of them."
        )
    returns, log_variance = simulate_cell(cell, seed, range(replications))
    return pd.DataFrame(
        {
            "replication": np.repeat(np.arange(replications), cell.days),
            "t": np.tile(np.arange(1, cell.days + 1), replications),
            "return": returns.ravel(),
            "volatility": np.exp(log_variance.ravel() / 2),
        }
    )


def _with_params(job: dict[str, Any], params: Mapping[str, Any]) -> dict[str, Any]:
    """`job` with each value of `params` given to the law if the law has that parameter, and else to the model."""
    shapes = {parameter.name for parameter in specs.law_from(job["errors"], ranges=True)[0].parameters}
    return job | {
        "model": specs.as_mapping(job["model"]) | {k: v for k, v in params.items() if k not in shapes},
        "errors": specs.as_mapping(job["errors"]) | {k: v for k, v in params.items() if k in shapes},
    }


def _combinations(value: Any, name: str = "") -> Iterator[Any]:
    if isinstance(value, Mapping):
        for values in itertools.product(*(_combinations(each, key) for key, each in value.items())):
            yield dict(zip(value, values, strict=True))
    elif isinstance(value, list | tuple | range | np.ndarray):
        if not len(value):
            raise SvjaxError(f"{name} is an empty list. Give at least one value.")
        for each in value:
            yield from _combinations(each, name)
    else:
        yield value
