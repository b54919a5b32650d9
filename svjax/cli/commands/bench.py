"""`svjax bench`."""

import platform
import sys
from pathlib import Path
from typing import Any

from svjax import checks, files
from svjax.bench.comparison import NEAR_OPTIMUM, compare_with_baseline
from svjax.cli.commands.study import study_configs
from svjax.cli.config import Request, resolve
from svjax.cli.terminal import run_folders
from svjax.runtime.batching import worker_count
from svjax.studies.design import Design


def run(request: Request) -> None:
    plans = []
    for job in request.jobs:
        words = ["experiment=asv_tables", f"replications={job['replications']}", f"seed={job['seed']}"]
        design = Design.from_config(study_configs(resolve("study", words, False, None).jobs)[0])
        sample = checks.whole_number("sample", job["sample"], 1, design.replications)
        plans.append((design, ["study", *words], sample, checks.whole_number("rounds", job["rounds"], 1, sample)))
    for plan, folder in zip(plans, run_folders(request, "bench", len(plans), ["bench.json"]), strict=True):
        result = compare_with_baseline(*plan, announce=lambda stage: print(f"bench: {stage}", file=sys.stderr))
        machine = {"processor": _processor(), "threads": worker_count()}
        files.write_json(folder / "bench.json", {**result, "machine": machine, **files.provenance()})
        print(f"{_as_text(result)}\n\nSaved in {folder}")


def _processor() -> str:
    details = Path("/proc/cpuinfo")
    lines = details.read_text().splitlines() if details.exists() else []
    return next((line.partition(": ")[2] for line in lines if line.startswith("model name")), platform.processor())


def _as_text(result: dict[str, Any]) -> str:
    lines = [
        "CPU milliseconds a fit at T=2500, simulation included (times faster than the baseline)",
        f"{'':24}{'baseline':>10}{'svjax':>18}{'with compilation':>20}",
    ]
    for row in result["batched"]:
        baseline = row["baseline_cpu_seconds_a_fit"]
        warm, cold = (
            f"{1000 * row[key]:.3f} ({baseline / row[key]:.0f}x)"
            for key in ("cpu_seconds_a_fit", "cpu_seconds_a_fit_with_compilation")
        )
        lines.append(f"{row['estimator']:24}{1000 * baseline:10.1f}{warm:>18}{cold:>20}")
    lines += ["The baseline beside quadrature is that of m=3.", ""]
    lines += [
        f"{row['estimator']}: within {NEAR_OPTIMUM} of the baseline's log-likelihood, or above it, on "
        f"{row['share_near_baseline_optimum']:.1%} of {row['series_compared']} series"
        for row in result["batched"]
        if "series_compared" in row
    ]
    whole = result["whole_command"]
    return "\n".join(
        [
            *lines,
            f"\n{whole['command']}, as a new process with nothing compiled:",
            f"{whole['cpu_seconds']:.1f} CPU s, {whole['wall_seconds']:.1f} s of wall time, "
            f"{whole['peak_megabytes']:.0f} MB. "
            f"The baseline needs {whole['baseline_cpu_seconds']:.0f} CPU s: {whole['speedup']:.0f} times as much.",
        ]
    )
