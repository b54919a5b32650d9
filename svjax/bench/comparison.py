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
from svjax.bench.processes import Usage, time_command
from svjax.inference.estimators import Mixture, Procedure, Quadrature
from svjax.runtime.batching import Resources
from svjax.studies.blocks import simulate_cell
from svjax.studies.design import Design
from svjax.studies.runner import fit_runs

NEAR_OPTIMUM = 0.01
_BACKTEST = "backtest sp500 window=2500 zeros=drop estimator=mixture estimator.m=3 estimator.sign_lag=1"
_MOST_WINDOWS = 2500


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
    wall_seconds: list[float] = field(default_factory=list)
    passes: float = 0

    def run(self, resources: Resources) -> None:
        passes: list[int] = []
        began, wall = time.process_time(), time.perf_counter()
        fit_runs(self.design, self.design.runs(), resources, lambda part: passes.append(part.fits.passes.sum()))
        self.seconds.append((time.process_time() - began) / self.design.fits)
        self.wall_seconds.append((time.perf_counter() - wall) / self.design.fits)
        self.passes = sum(passes) / self.design.fits

    def row(self) -> dict[str, Any]:
        return {
            "estimator": self.name,
            "fits": self.design.fits,
            "baseline_cpu_seconds_a_fit": median(self.rival.seconds),
            "cpu_seconds_a_fit": median(self.seconds[1:]),
            "cpu_seconds_a_fit_with_compilation": self.seconds[0],
            "wall_seconds_a_fit": median(self.wall_seconds[1:]),
            "wall_seconds_a_fit_with_compilation": self.wall_seconds[0],
            "passes": self.passes,
            **(self.rival.accuracy() if self.design.pairs()[0][1] == self.rival.mixture else {}),
        }


def compare_with_baseline(
    design: Design,
    resources: Resources,
    command: Sequence[str],
    sample: int,
    rounds: int,
    announce: Callable[[str], None],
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
        entry.run(resources)
    series = [simulate_cell(cell, design.seed, range(sample))[0] for cell in design.cells]
    cold: list[Usage] = []
    warm: list[Usage] = []
    rolling: list[Usage] = []
    windows = min(3 * design.replications, _MOST_WINDOWS)
    backtest = [*_BACKTEST.split(), f"first={2500 + windows}", f"devices={resources.devices}"]
    for turn in range(rounds):
        announce(f"round {turn + 1} of {rounds}")
        with tempfile.TemporaryDirectory() as folder:
            for usages, out in ((cold, folder), (warm, f"{folder}/again")):
                usages.append(time_command([*command, f"out={out}"], f"{folder}/cache"))
            rolling.append(time_command([*backtest, f"out={folder}/backtest"], f"{folder}/empty"))
            estimates = pd.read_parquet(f"{folder}/estimates.parquet").set_index(["cell", "m", "replication"])
        share = {(cell, n): series[cell][n] for cell in range(len(series)) for n in range(turn, sample, rounds)}
        for rival in rivals:
            rival.fit(baseline, share, estimates)
        for entry in entries:
            entry.run(resources)

    baseline_totals = np.sum([rival.seconds for rival in rivals], axis=0) * len(design.cells) * design.replications
    whole = {
        "command": " ".join(["svjax", *command]),
        "fits": design.fits,
        "baseline_cpu_seconds": median(baseline_totals),
        **_medians(cold, baseline_totals),
        "with_cache": _medians(warm, baseline_totals),
    }
    return {
        "batched": [entry.row() for entry in entries],
        "whole_command": whole,
        "backtest": {
            "command": " ".join(["svjax", *backtest]),
            "fits": windows,
            **_medians(rolling, windows * np.array(rivals[-1].seconds)),
        },
    }


def _medians(usages: list[Usage], baseline_totals: np.ndarray) -> dict[str, Any]:
    speedups = baseline_totals / [usage.cpu_seconds for usage in usages]
    medians = {name: median(getattr(usage, name) for usage in usages) for name in Usage._fields}
    return {**medians, "speedup": median(speedups), "speedup_by_round": speedups}


def _only(design: Design, estimator: Procedure, law: str | None = None) -> Design:
    cells = {cell: (estimator,) for cell in design.cells if law in (None, cell.law.name)}
    return dataclasses.replace(design, cells=cells)
