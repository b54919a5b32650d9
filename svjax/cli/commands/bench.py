"""`svjax bench`."""

import platform
import sys
from pathlib import Path
from typing import Any

import jax

from svjax import checks
from svjax.api.running import StudyPlan
from svjax.bench.comparison import NEAR_OPTIMUM, compare_with_baseline
from svjax.cli.commands.study import study_configs
from svjax.cli.config import Request, resolve
from svjax.cli.process import offer_cpu_devices
from svjax.cli.terminal import run_folders
from svjax.runtime.devices import find_devices, on_cpu, parse_devices, placed_on
from svjax.storage import files

_PASSED_ON = ("replications", "seed", "devices", "batch", "unroll")


def run(request: Request) -> None:
    jax.config.update("jax_enable_compilation_cache", False)  # or the first run would compile nothing
    plans = []
    for job in request.jobs:
        words = ["experiment=asv_tables", *(f"{key}={job[key]}" for key in _PASSED_ON if job[key] is not None)]
        study = StudyPlan.from_config(study_configs(resolve("study", words, False, None))[0])
        sample = checks.whole_number("sample", job["sample"], 1, study.design.replications)
        rounds = checks.whole_number("rounds", job["rounds"], 1, sample)
        offer_cpu_devices(parse_devices(job["devices"])[1])
        plans.append((study, ["study", *words], sample, rounds, find_devices(job["devices"])))
    for (study, command, sample, rounds, devices), folder in zip(
        plans, run_folders(request, "bench", len(plans), ["bench.json"]), strict=True
    ):
        with placed_on(devices):
            result = compare_with_baseline(study.design, study.resources, command, sample, rounds, _announce)
            machine = {"processor": _processor(), "threads": study.resources.workers()}
            files.write_json(folder / "bench.json", {**result, "machine": machine, **files.provenance()})
            print(f"On {len(devices)} x {devices[0].device_kind}\n\n{_as_text(result, on_cpu())}\n\nSaved in {folder}")


def _announce(stage: str) -> None:
    print(f"bench: {stage}", file=sys.stderr)


def _processor() -> str:
    details = Path("/proc/cpuinfo")
    lines = details.read_text().splitlines() if details.exists() else []
    return next((line.partition(": ")[2] for line in lines if line.startswith("model name")), platform.processor())


def _as_text(result: dict[str, Any], by_cpu_time: bool) -> str:
    """A GPU's work shows in no CPU time, so there the wall clock is compared."""
    clock = "cpu" if by_cpu_time else "wall"
    lines = [
        f"Milliseconds of {clock} time a fit at T=2500, with simulation (times faster than the baseline)",
        f"{'':26}{'baseline':>10}{'svjax':>18}{'with compilation':>20}",
    ]
    for row in result["batched"]:
        baseline = row["baseline_cpu_seconds_a_fit"]
        warm, cold = (
            f"{1000 * row[key]:.3f} ({baseline / row[key]:.0f}x)"
            for key in (f"{clock}_seconds_a_fit", f"{clock}_seconds_a_fit_with_compilation")
        )
        lines.append(f"{row['estimator']:26}{1000 * baseline:10.1f}{warm:>18}{cold:>20}")
    lines += ["The baseline beside quadrature is that of m=3.", ""]
    lines += [
        f"{row['estimator']}: within {NEAR_OPTIMUM} of the baseline's log-likelihood, or above it, on "
        f"{row['share_near_baseline_optimum']:.1%} of {row['series_compared']} series"
        for row in result["batched"]
        if "series_compared" in row
    ]
    whole = result["whole_command"]
    lines.append(
        f"\n{whole['command']}, as a new process. The baseline needs {whole['baseline_cpu_seconds']:.0f} CPU s."
    )
    for state, usage in (("nothing compiled", whole), ("cache filled", whole["with_cache"])):
        speedup = usage["speedup"] if by_cpu_time else whole["baseline_cpu_seconds"] / usage["wall_seconds"]
        lines.append(
            f"{state:18}{usage['cpu_seconds']:6.1f} CPU s{usage['wall_seconds']:6.1f} s of wall time"
            f"{usage['peak_megabytes']:6.0f} MB  ({speedup:.0f}x)"
        )
    backtest = result["backtest"]
    lines += [
        f"\n{backtest['command']}",
        f"{backtest['fits']:,} refits, cold: {backtest['cpu_seconds']:.1f} CPU s ({backtest['speedup']:.0f}x)",
    ]
    return "\n".join(lines)
