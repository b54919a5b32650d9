"""The long table of estimates, the one source of every summary."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from svjax.studies.design import Design, estimator_columns
from svjax.studies.paths import PATH_COLUMNS
from svjax.studies.runner import Finished


def describe_pairs(design: Design) -> pd.DataFrame:
    """A row for each cell and estimator, in the design's order."""
    numbers = {cell: number for number, cell in enumerate(design.cells)}
    cells = pd.DataFrame([{"cell": numbers[cell], **cell.columns()} for cell, _ in design.pairs()])
    estimators = pd.DataFrame([estimator_columns(estimator) for _, estimator in design.pairs()]).convert_dtypes()
    texts = [name for name in estimators if estimators[name].dtype == object]  # options that no estimator sets
    return pd.concat([cells, estimators.astype(dict.fromkeys(texts, "string"))], axis=1)


def estimates_table(design: Design, finished: Iterable[Finished]) -> pd.DataFrame:
    """A row for each cell, estimator and replication. Failed fits are rows like any other."""
    pairs = {pair: number for number, pair in enumerate(design.pairs())}
    names = {pair: [each.name for each in design.method(*pair).parameters] for pair in pairs}
    parameters = list(dict.fromkeys(name for each in names.values() for name in each))
    labels = describe_pairs(design).take(np.repeat(np.arange(len(pairs)), design.replications)).reset_index(drop=True)

    columns: dict[str, Any] = {
        "replication": np.tile(np.arange(design.replications), len(pairs)),
        "status": np.empty(design.fits, object),
        "passes": np.zeros(design.fits, np.int32),
        "retried": np.zeros(design.fits, bool),
    }
    standard_errors = [f"se_{name}" for name in parameters]
    for name in ("loglik", "grid_error", *parameters, *standard_errors, *PATH_COLUMNS * design.recovery):
        columns[name] = np.full(design.fits, np.nan)
    truths = {name: np.full(design.fits, np.nan) for name in labels if name.startswith("true_")}

    for (cell, replications), estimator, fits, path_errors in finished:
        first = pairs[cell, estimator] * design.replications
        rows = slice(first + replications.start, first + replications.stop)
        columns["status"][rows] = fits.status_names
        for name in ("passes", "retried", "loglik", "grid_error"):
            columns[name][rows] = getattr(fits, name)
        for name, values, se in zip(names[cell, estimator], fits.values.T, fits.se.T, strict=True):
            columns[name][rows], columns[f"se_{name}"][rows] = values, se
        for name, values in cell.true_values(design.seed, replications).items():
            truths[f"true_{name}"][rows] = values
        if path_errors is not None:
            for name, values in zip(PATH_COLUMNS, path_errors.T, strict=True):
                columns[name][rows] = values
    if np.isnan(columns["grid_error"]).all():
        del columns["grid_error"]
    return pd.concat([labels.assign(**truths), pd.DataFrame(columns, copy=False)], axis=1)
