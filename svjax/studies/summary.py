"""From the estimates to the table of measures."""

from typing import Any

import numpy as np
import pandas as pd

from svjax.inference.ascent import SUCCESS_NAMES
from svjax.storage.chunks import Columns
from svjax.studies.calibration import is_calibration, uniformity
from svjax.studies.design import Design
from svjax.studies.estimates import describe_pairs
from svjax.studies.measures import Measure, accuracy, mean, ratio_of_means, root
from svjax.studies.paths import PATH_COLUMNS


class Summariser:
    """Takes the pairs in the design's order, and keeps only their measures."""

    def __init__(self, design: Design) -> None:
        self._design, self._pairs = design, design.pairs()
        self._rows: list[dict[str, Any]] = []
        self._pair_numbers: list[int] = []
        self._first_errors: dict[str, np.ndarray] = {}

    def add(self, number: int, fits: Columns) -> None:
        design, (cell, estimator) = self._design, self._pairs[number]
        if not self._pair_numbers or self._pairs[self._pair_numbers[-1]][0] != cell:
            self._first_errors = {}
        good = np.isin(fits["status"], SUCCESS_NAMES)
        counts = {"n": good.sum(), "n_failed": (~good).sum(), "n_boundary": (fits["status"] == "boundary").sum()}
        of_fit = {"failure_rate": mean((~good).astype(float))}
        if design.recovery:
            of_fit |= {name: mean(fits[name][good]) for name in PATH_COLUMNS}
            # Fits of one block share a time, so the error is that between blocks.
            seconds, sizes = np.unique(fits["seconds"], return_counts=True)
            of_fit["seconds"] = ratio_of_means(seconds * sizes, sizes)

        for name in (parameter.name for parameter in design.recovered(cell, estimator)):
            truth, values, *rest = (fits[prefix + name][good] for prefix in ("true_", "", "se_", "lower_", "upper_"))
            errors = np.full(design.replications, np.nan)
            errors[fits["replication"][good]] = values - truth
            reference = self._first_errors.setdefault(name, errors)
            both = ~np.isnan(errors + reference)
            found = accuracy(truth, values, *rest)
            found["rmse_ratio"] = root(ratio_of_means(errors[both] ** 2, reference[both] ** 2))
            self._rows.append({"parameter": name, **counts, **_as_columns(found | of_fit)})
            if "sampled_by" in fits:
                self._rows[-1]["sampling_error"] = np.max(fits[f"mcse_{name}"][good] / rest[0], initial=0)
                self._rows[-1]["n_metropolis"] = (fits["sampled_by"] == "metropolis").sum()
            if is_calibration(cell, estimator):
                self._rows[-1]["calibration_p"] = uniformity(fits[f"rank_{name}"][good])
            self._pair_numbers.append(number)

    def table(self) -> pd.DataFrame:
        """A row for each cell, estimator and estimated parameter that has a true value."""
        labels = describe_pairs(self._design).take(self._pair_numbers).reset_index(drop=True)
        return pd.concat([labels, pd.DataFrame(self._rows)], axis=1)


def _as_columns(measures: dict[str, Measure]) -> dict[str, float]:
    return {
        key: value for name, each in measures.items() for key, value in zip((name, f"{name}_mcse"), each, strict=True)
    }
