"""`svjax.study` and `svjax.simulate`."""

import os
import re
import tempfile
import time
import warnings
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from svjax import checks, specs
from svjax.api.running import StudyPlan, publish
from svjax.api.sweeps import combinations
from svjax.data.regressors import GivenRegressors
from svjax.exceptions import SvjaxError, SvjaxWarning
from svjax.models import plugins, trials
from svjax.models.days import returns_in
from svjax.models.returns import ReturnModel
from svjax.regressors import SETTINGS, Regressors
from svjax.runtime.batching import Resources
from svjax.runtime.devices import find_devices
from svjax.specs import Spec
from svjax.storage import files
from svjax.studies.batches import simulate_cell
from svjax.studies.cell import Cell
from svjax.studies.missing_fits import fit_missing
from svjax.studies.result import Study, total_failure

MAX_SIMULATED_VALUES = 100_000_000
_DAYS = 2500
_OF_THE_MIXTURE = re.compile(r"(mu|s)_[1-9]\d*")
"""Parameters that a fit by `mixture` has beside the model's."""


def study(
    model: Spec | Sequence[Spec] = "asv",
    params: Mapping[str, Any] | None = None,
    *,
    errors: Spec | Sequence[Spec] = "normal",
    estimator: Spec | Sequence[Spec] = "quadrature",
    T: int | Sequence[int] | None = None,
    mean_regressors: Any = None,
    variance_regressors: Any = None,
    initial: str | Sequence[str] = "auto",
    replications: int = 1000,
    seed: int = 1,
    precision: str = "float32",
    recovery: bool = False,
    calibration: bool = False,
    devices: str | int = "auto",
    batch: int | None = None,
    kernel: Any = None,
    target_mcse: float | Mapping[str, float] | None = None,
    max_replications: int = 100_000,
    out: str | os.PathLike[str] | None = None,
    **options: Any,
) -> Study:
    """Simulate series, fit them, and measure the estimator.

    A list in place of a value, at any depth, is swept: the study has every combination.

        svjax.study("asv", {"phi": [0.95, 0.99]}, errors=["normal", "t5"], estimator="mixture", m=[2, 3])

    Args:
        params: true values of the model's and the law's parameters. The rest take their defaults.
            Each replication draws its own value from a range such as `{"low": 0.9, "high": 0.99}`.
        T: days in a series: 2500, or as many as the regressors have rows.
        mean_regressors, variance_regressors: tables whose row t serves day t of every replication. The true values of
            their coefficients are `b_<column>` and `g_<column>` in `params`, and otherwise 0.
        initial: h starts from its `stationary` law, or at `zero`. By default the first, except with long memory.
        recovery: whether to measure the recovered volatility path and the time a fit too.
        calibration: whether to draw the true values from the estimator's prior, and test their ranks.
        devices: `auto`, `cpu`, `gpu`, or how many to use.
        batch: series in a batch on each device, if not chosen from its kind and memory.
        kernel: `auto`, the default, fuses each loop over the days that it can; `fused` refuses one that it cannot;
            `xla` runs the plain scans. If your own estimator has an option of this name, it is that option.
        target_mcse: add replications, up to `max_replications`, until no bias has a larger Monte Carlo error.
        out: a folder for the study's files, in which the same call resumes. Without it nothing is kept.
        options: settings of the estimator.
    """
    params = params if params is None or isinstance(params, list | tuple) else specs.as_params(params, "params")
    # Where a user's own estimator has an option of one of these names, it is that option.
    shared = {"kernel": kernel, "mean_regressors": mean_regressors, "variance_regressors": variance_regressors}
    for name in [name for name, value in shared.items() if value is not None]:
        if any(specs.takes_option(each["estimator"], name) for each in combinations({"estimator": estimator})):
            options, shared[name] = options | {name: shared[name]}, None
    kernel, *tables = shared.values()
    regressors = GivenRegressors(*tables).in_order()
    swept = {"model": model, "errors": errors, "estimator": estimator, "T": _days(T, regressors), "initial": initial}
    jobs = []
    for job in combinations({**swept, "params": params, "options": options}):
        job["estimator"] = specs.as_mapping(job["estimator"]) | job.pop("options")
        jobs.append(_with_params(job, job.pop("params")))
    config = {"replications": replications, "seed": seed, "precision": precision, "recovery": recovery}
    config |= {
        "calibration": calibration,
        "devices": devices,
        "batch": batch,
        "kernel": "auto" if kernel is None else kernel,
        "target_mcse": target_mcse,
        "max_replications": max_replications,
    }
    began, plan = time.perf_counter(), StudyPlan.from_config({**config, "figures": True, "jobs": jobs}, regressors)
    find_devices(devices)
    with tempfile.TemporaryDirectory() if out is None else nullcontext(out) as folder:
        store = plan.store(Path(folder).expanduser())
        call = files.plain(_as_text({**swept, "params": params, **config, "kernel": kernel, **options}))
        arguments = ", ".join(f"{name}={value!r}" for name, value in call.items() if value is not None)
        arguments += "".join(f", {name}=..." for name, table in zip(SETTINGS, tables, strict=True) if table is not None)
        store.config |= {"jobs": _as_text(jobs), "command": f"svjax.study({arguments})"}
        plan.complete(store, lambda store: fit_missing(store, plan.resources))
        result = publish(store, began, report=out is not None, whole=True)
    if failure := total_failure(result):
        warnings.warn(failure, SvjaxWarning, 2)
    return result


def simulate(
    model: Spec = "asv",
    params: Mapping[str, Any] | None = None,
    *,
    errors: Spec = "normal",
    T: int | None = None,
    mean_regressors: Any = None,
    variance_regressors: Any = None,
    initial: str = "auto",
    replications: int = 1,
    seed: int = 1,
    kernel: str = "auto",
) -> pd.DataFrame:
    """The series that a study of the same settings and seed fits.

    The result has the columns `replication`, `t`, `return` and `volatility`, and for `rsv` the `realized` variance.
    A `StateSpaceModel` gives `observation` and `state` in place of the last two.
    The arguments are as in `study`. `kernel` changes the series by rounding alone.
    """
    regressors = GivenRegressors(mean_regressors, variance_regressors).in_order()
    settings = _with_params(
        {"model": model, "errors": errors, "T": _days(T, regressors), "initial": initial},
        specs.as_params(params, "params"),
    )
    cell = Cell.from_settings(settings, regressors, min_days=1)
    trials.warn_of_doubts(cell.model, cell.law)
    replications = checks.whole_number("replications", replications, 1)
    seed = checks.whole_number("seed", seed, 0)
    if replications * cell.days > MAX_SIMULATED_VALUES:
        raise SvjaxError(
            f"replications x T is {replications * cell.days:,}, and at most {MAX_SIMULATED_VALUES:,} values are "
            "simulated at once. Ask for fewer, or run a study, which keeps none of them."
        )
    with Resources.for_few_series(kernel=kernel).in_use():
        return series_table(cell, seed, range(replications))


def series_table(cell: Cell, seed: int, replications: range) -> pd.DataFrame:
    returns, log_variance = simulate_cell(cell, seed, replications)
    days = np.tile(np.arange(1, cell.days + 1), len(replications))
    table, first = (
        pd.DataFrame({"replication": np.repeat(replications, cell.days), "t": days}),
        returns_in(returns).ravel(),
    )
    if not cell.model.has(ReturnModel):
        return table.assign(observation=first, state=log_variance.ravel())
    table = table.assign(**{"return": first, "volatility": np.exp(log_variance.ravel() / 2)})
    return table.assign(realized=np.exp(returns[..., 1].ravel())) if cell.model.measured else table


def _days(stated: Any, regressors: Regressors | None) -> Any:
    return stated if stated is not None else _DAYS if regressors is None else len(regressors.values)


def _with_params(job: dict[str, Any], params: Mapping[str, Any]) -> dict[str, Any]:
    """`job` with each value of `params` given to the law if the law has that parameter, and else to the model."""
    if "s_1" in params and not _is_own(job, "s_1"):
        params = {name: value for name, value in params.items() if not _OF_THE_MIXTURE.fullmatch(name)}
    shapes = {parameter.name for parameter in specs.law_from(job["errors"], ranges=True)[0].parameters}
    return job | {
        "model": specs.as_mapping(job["model"]) | {k: v for k, v in params.items() if k not in shapes},
        "errors": specs.as_mapping(job["errors"]) | {k: v for k, v in params.items() if k in shapes},
    }


def _is_own(job: dict[str, Any], name: str) -> bool:
    parts = specs.bare_model(job["model"]), specs.law_from(job["errors"], ranges=True)[0]
    return any(each.name == name for part in parts for each in part.parameters)


def _as_text(value: Any) -> Any:
    """A config with users' objects named by their classes."""
    if isinstance(value, Mapping):
        return {key: _as_text(each) for key, each in value.items()}
    if isinstance(value, list | tuple | range):
        return [_as_text(each) for each in value]
    return plugins.as_text(value) if plugins.is_reference(value) else value
