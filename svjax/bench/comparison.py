"""svjax and the baseline take turns on the same series, so that a noisy machine slows both."""

import dataclasses
import tempfile
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from statistics import median
from typing import Any

import numpy as np
import pandas as pd

from svjax.bench.baseline import Baseline
from svjax.bench.processes import time_command
from svjax.inference.estimators import Estimator, Mixture, Quadrature
from svjax.studies.blocks import simulate_cell
from svjax.studies.design import Design
from svjax.studies.runner import run_design

NEAR_OPTIMUM = 0.01


@dataclass
class _Rival:
    """The baseline's record for one mixture."""

    mixture: Mixture
    seconds: list[float] = field(default_factory=list)
    evaluations: list[int] = field(default_factory=list)
    shortfalls: list[float] = field(default_factory=list)

    def fit(self, baseline: Baseline, series: dict[tuple[int, int], np.ndarray], estimates: pd.DataFrame) -> None:
        m, sign_lag = self.mixture.m, self.mixture.sign_lag
        began = time.thread_time()
        optima = [baseline.fit(returns, m, sign_lag) for returns in series.values()]
        self.seconds.append((time.thread_time() - began) / len(series))
        for ((cell, number), returns), optimum in zip(series.items(), optima, strict=True):
            reached = baseline.loglik(returns, estimates.loc[cell, m, number], m, sign_lag)
            # A failed fit of svjax's counts against it, and one of the baseline's does not.
            self.shortfalls.append(np.nan_to_num(np.fmax(optimum.loglik, -np.inf) - reached, nan=np.inf))
            self.evaluations.append(optimum.evaluations)

    def accuracy(self) -> dict[str, Any]:
        return {
            "baseline_evaluations": np.mean(self.evaluations),
            "series_compared": len(self.shortfalls),
            "share_near_baseline_optimum": np.mean(np.array(self.shortfalls) <= NEAR_OPTIMUM),
            "largest_shortfall": max(self.shortfalls),
        }


@dataclass
class _Entry:
    """One of svjax's estimators. Its first run includes compilation."""

    name: str
    design: Design
    rival: _Rival
    seconds: list[float] = field(default_factory=list)
    passes: float = 0

    def run(self) -> None:
        passes: list[int] = []
        began = time.process_time()
        run_design(self.design, lambda part: passes.append(part.fits.passes.sum()))
        self.seconds.append((time.process_time() - began) / self.design.fits)
        self.passes = sum(passes) / self.design.fits

    def row(self) -> dict[str, Any]:
        return {
            "estimator": self.name,
            "fits": self.design.fits,
            "baseline_cpu_seconds_a_fit": median(self.rival.seconds),
            "cpu_seconds_a_fit": median(self.seconds[1:]),
            "cpu_seconds_a_fit_with_compilation": self.seconds[0],
            "passes": self.passes,
            **(self.rival.accuracy() if self.design.pairs()[0][1] == self.rival.mixture else {}),
        }


def compare_with_baseline(
    design: Design, command: Sequence[str], sample: int, rounds: int, announce: Callable[[str], None]
) -> dict[str, Any]:
    """`command` runs `design`. The baseline fits the first `sample` series of each cell, a share each round."""
    baseline = Baseline()
    rivals = [_Rival(each) for each in next(iter(design.cells.values())) if isinstance(each, Mixture)]
    entries = [_Entry(f"mixture m={rival.mixture.m}", _only(design, rival.mixture), rival) for rival in rivals]
    entries += [
        _Entry(f"quadrature, {law} errors", _only(design, Quadrature(), law), rivals[-1]) for law in ("normal", "t")
    ]

    announce("compiling")
    for entry in entries:
        entry.run()
    series = [simulate_cell(cell, design.seed, range(sample))[0] for cell in design.cells]
    usages = []
    for turn in range(rounds):
        announce(f"round {turn + 1} of {rounds}")
        with tempfile.TemporaryDirectory() as folder:
            usages.append(time_command([*command, f"out={folder}"]))
            estimates = pd.read_parquet(f"{folder}/estimates.parquet").set_index(["cell", "m", "replication"])
        share = {(cell, n): series[cell][n] for cell in range(len(series)) for n in range(turn, sample, rounds)}
        for rival in rivals:
            rival.fit(baseline, share, estimates)
        for entry in entries:
            entry.run()

    baseline_totals = np.sum([rival.seconds for rival in rivals], axis=0) * len(design.cells) * design.replications
    speedups = baseline_totals / [usage.cpu_seconds for usage in usages]
    whole = {
        "command": " ".join(["svjax", *command]),
        "fits": design.fits,
        **{name: median(getattr(usage, name) for usage in usages) for name in usages[0]._fields},
        "baseline_cpu_seconds": median(baseline_totals),
        "speedup": median(speedups),
        "speedup_by_round": speedups,
    }
    return {"batched": [entry.row() for entry in entries], "whole_command": whole}


def _only(design: Design, estimator: Estimator, law: str | None = None) -> Design:
    cells = {cell: (estimator,) for cell in design.cells if law in (None, cell.law.name)}
    return dataclasses.replace(design, cells=cells)
