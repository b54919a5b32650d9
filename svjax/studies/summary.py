"""From the table of estimates to the table of measures."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from svjax.inference.ascent import SUCCESSES
from svjax.inference.estimators import Estimator
from svjax.inference.intervals import confidence_interval
from svjax.studies.cell import Cell
from svjax.studies.design import Design
from svjax.studies.estimates import describe_pairs
from svjax.studies.measures import Measure, accuracy, mean, ratio_of_means, root
from svjax.studies.paths import PATH_COLUMNS
from svjax.studies.runner import Timing

SUCCESS_NAMES = [status.name.lower() for status in SUCCESSES]


def summarise(design: Design, estimates: pd.DataFrame, timings: Iterable[Timing]) -> pd.DataFrame:
    """A row for each cell, estimator and estimated parameter that has a true value."""
    seconds = _seconds_a_fit(timings) if design.recovery else {}
    first_errors: dict[tuple[Cell, str], np.ndarray] = {}
    rows: list[dict[str, Any]] = []
    pair_numbers = []
    for number, (cell, estimator) in enumerate(design.pairs()):
        fits = estimates.iloc[number * design.replications : (number + 1) * design.replications]
        good = fits["status"].isin(SUCCESS_NAMES).to_numpy()
        counts = {"n": good.sum(), "n_failed": (~good).sum(), "n_boundary": (fits["status"] == "boundary").sum()}
        of_fit = {"failure_rate": mean((~good).astype(float))}
        if design.recovery:
            of_fit |= {name: mean(fits[name].to_numpy()[good]) for name in PATH_COLUMNS}
            of_fit["seconds"] = seconds[cell, estimator]

        names = [each.name for each in design.method(cell, estimator).parameters]
        all_values, all_se = ({name: fits[prefix + name].to_numpy()[good] for name in names} for prefix in ("", "se_"))
        for parameter in design.recovered(cell, estimator):
            name, truth = parameter.name, fits[f"true_{parameter.name}"].to_numpy()
            errors = np.where(good, fits[name] - truth, np.nan)
            reference = first_errors.setdefault((cell, name), errors)
            both = ~np.isnan(errors + reference)
            interval = confidence_interval(parameter, all_values, all_se, cell.days, 0.95)
            found = accuracy(truth[good], all_values[name], all_se[name], *interval)
            found["rmse_ratio"] = root(ratio_of_means(errors[both] ** 2, reference[both] ** 2))
            rows.append({"parameter": name, **counts, **_as_columns(found | of_fit)})
            pair_numbers.append(number)
    labels = describe_pairs(design).take(pair_numbers).reset_index(drop=True)
    return pd.concat([labels, pd.DataFrame(rows)], axis=1)


def _as_columns(measures: dict[str, Measure]) -> dict[str, float]:
    return {
        key: value for name, each in measures.items() for key, value in zip((name, f"{name}_mcse"), each, strict=True)
    }


def _seconds_a_fit(timings: Iterable[Timing]) -> dict[tuple[Cell, Estimator], Measure]:
    """A block's time is shared equally among its series, and the error is that between blocks."""
    shares = defaultdict(list)
    for block, estimator, seconds in timings:
        each = seconds / sum(len(run.replications) for run in block)
        for cell, replications in block:
            shares[cell, estimator].append((each * len(replications), len(replications)))
    return {pair: ratio_of_means(*np.transpose(parts)) for pair, parts in shares.items()}
