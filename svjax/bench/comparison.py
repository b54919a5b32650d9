"""svjax and the baseline take turns on the same series, so that a noisy machine slows both."""

import dataclasses
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from statistics import median
from typing import Any

import numpy as np
import pandas as pd

from svjax.bench.baseline import Baseline
from svjax.bench.processes import time_command
from svjax.inference.estimators import Estimator, Mixture
from svjax.studies.blocks import simulate_cell
from svjax.studies.design import Design
from svjax.studies.runner import run_design

NEAR_OPTIMUM = 0.01


def compare_with_baseline(
    design: Design, command: Sequence[str], sample: int, rounds: int, announce: Callable[[str], None]
) -> dict[str, Any]:
    """`command` runs `design`. The baseline fits the first `sample` series of each cell, a share each round."""
    baseline = Baseline()
    mixtures = [each for each in next(iter(design.cells.values())) if isinstance(each, Mixture)]
    series = [simulate_cell(cell, design.seed, range(sample))[0] for cell in design.cells]
    fits_each = len(design.cells) * design.replications
    seconds: dict[tuple[str, Estimator], list[float]] = defaultdict(list)
    usages, shortfalls, evaluations = [], defaultdict(list), defaultdict(list)

    announce("compiling")
    first_run = {estimator: _cpu_seconds(design, estimator) / fits_each for estimator in mixtures}
    for turn in range(rounds):
        announce(f"round {turn + 1} of {rounds}")
        with tempfile.TemporaryDirectory() as folder:
            usages.append(time_command([*command, f"out={folder}"]))
            estimates = pd.read_parquet(f"{folder}/estimates.parquet").set_index(["cell", "m", "replication"])
        chosen = [(cell, number) for cell in range(len(series)) for number in range(turn, sample, rounds)]
        for mixture in mixtures:
            seconds["svjax", mixture].append(_cpu_seconds(design, mixture) / fits_each)
            began = time.thread_time()
            optima = [baseline.fit(series[cell][number], mixture.m, mixture.sign_lag) for cell, number in chosen]
            seconds["baseline", mixture].append((time.thread_time() - began) / len(chosen))
            for (cell, number), optimum in zip(chosen, optima, strict=True):
                ours = estimates.loc[cell, mixture.m, number]
                reached = baseline.loglik(series[cell][number], ours, mixture.m, mixture.sign_lag)
                # A failed fit of svjax's counts against it, and one of the baseline's does not.
                shortfalls[mixture].append(np.nan_to_num(np.fmax(optimum.loglik, -np.inf) - reached, nan=np.inf))
                evaluations[mixture].append(optimum.evaluations)

    rows = [
        {
            "estimator": f"mixture m={mixture.m}",
            "baseline_cpu_seconds_a_fit": median(seconds["baseline", mixture]),
            "cpu_seconds_a_fit": median(seconds["svjax", mixture]),
            "cpu_seconds_a_fit_with_compilation": first_run[mixture],
            "baseline_evaluations": np.mean(evaluations[mixture]),
            "passes": estimates.xs(mixture.m, level="m")["passes"].mean(),
            "series_compared": len(shortfalls[mixture]),
            "share_near_baseline_optimum": np.mean(np.array(shortfalls[mixture]) <= NEAR_OPTIMUM),
            "largest_shortfall": max(shortfalls[mixture]),
        }
        for mixture in mixtures
    ]
    baseline_totals = np.sum([seconds["baseline", mixture] for mixture in mixtures], axis=0) * fits_each
    speedups = baseline_totals / [usage.cpu_seconds for usage in usages]
    whole = {
        "command": " ".join(["svjax", *command]),
        "fits": design.fits,
        **{name: median(getattr(usage, name) for usage in usages) for name in usages[0]._fields},
        "baseline_cpu_seconds": median(baseline_totals),
        "speedup": median(speedups),
        "speedup_by_round": speedups,
    }
    return {"batched": rows, "whole_command": whole}


def _cpu_seconds(design: Design, estimator: Estimator) -> float:
    """For simulating and fitting every series of the design by one estimator."""
    began = time.process_time()
    run_design(dataclasses.replace(design, cells=dict.fromkeys(design.cells, (estimator,))), lambda _: None)
    return time.process_time() - began
