"""Run a study, and hold what it found."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from svjax import files
from svjax.studies.design import Design
from svjax.studies.estimates import estimates_table
from svjax.studies.published import compare
from svjax.studies.runner import Finished, run_design
from svjax.studies.summary import summarise


@dataclass(frozen=True, repr=False)
class Study:
    summary: pd.DataFrame
    """A row for each cell, estimator and parameter, as in `summary.csv`."""
    estimates: pd.DataFrame
    """A row for each cell, estimator and replication, as in `estimates.parquet`."""
    manifest: dict[str, Any]

    def __repr__(self) -> str:
        return f"<Study of {len(self.estimates):,} fits: see .summary and .estimates>"


def run_study(
    design: Design,
    config: Mapping[str, Any],
    published: Path | None = None,
    on_progress: Callable[[int], None] | None = None,
) -> Study:
    """`config` is recorded as given. `on_progress` is told of each further number of fits."""
    finished = []

    def deliver(part: Finished) -> None:
        finished.append(part)
        if on_progress:
            on_progress(len(part.run.replications))

    wall, cpu = time.perf_counter(), time.process_time()
    fitting = run_design(design, deliver)
    timings = {"wall_seconds": time.perf_counter() - wall, "cpu_seconds": time.process_time() - cpu}

    estimates = estimates_table(design, finished)
    summary = summarise(design, estimates, fitting)
    manifest = {
        **files.provenance(),
        "config": dict(config),
        "seed": design.seed,
        "fits": design.fits,
        "statuses": estimates["status"].value_counts().to_dict(),
        "timings": timings,
    }
    return Study(compare(summary, published) if published else summary, estimates, manifest)
