"""`svjax study`."""

import shlex
import shutil
import sys
import time
from functools import partial
from pathlib import Path
from typing import Any

from svjax import checks
from svjax.api.running import StudyPlan, missing_shards, publish
from svjax.cli.config import Request
from svjax.cli.distributing import fit_by_launcher, for_launcher
from svjax.cli.process import prepare_devices
from svjax.cli.reading import regressors_to_simulate
from svjax.cli.shard import fit_shard
from svjax.cli.terminal import OF_THIS_CALL, command_line, duration, progress, run_folders, waiting
from svjax.exceptions import SvjaxError
from svjax.report.tables import as_text
from svjax.runtime.devices import find_devices
from svjax.storage import attempts
from svjax.studies.missing_fits import fit_missing
from svjax.studies.planning import estimate_cost
from svjax.studies.result import Study, read_study, total_failure
from svjax.studies.store import Store

_OF_A_JOB = ("model", "errors", "estimator", "T", "initial")
"""The other settings are of a whole study, and sweeping one of them gives a study for each value."""


def run(request: Request) -> None:
    plans = study_plans(request)
    out, shard, dry_run = (request.jobs[0][key] for key in OF_THIS_CALL)
    if dry_run or not request.launcher:
        prepare_devices(plan.resources.devices for plan in plans)
    if checks.true_or_false("dry_run", dry_run):
        for plan in plans:
            _dry_run(plan, Path(out).expanduser() if out and len(plans) == 1 else None)
        return
    if shard is not None:
        if out is None or request.launcher or any(plan.target for plan in plans):
            raise SvjaxError(
                "shard=K needs out=DIR, the same for every shard, and goes with no launcher or target_mcse."
            )
        shard = checks.whole_number("shard", shard, 0, min(plan.sharding.count for plan in plans) - 1)
    if request.launcher:
        plans = [for_launcher(plan, request.launcher) for plan in plans]
    elif shard is None:
        for plan in plans:
            find_devices(plan.resources.devices)

    label = str(request.typed.get("experiment", ["study"])[0])
    folders = run_folders(request, label, len(plans), ())
    stores = [plan.store(folder) for plan, folder in zip(plans, folders, strict=True)]
    try:
        studies = [_run_one(plan, store, shard, request) for plan, store in zip(plans, stores, strict=True)]
    except KeyboardInterrupt as stop:
        top = folders[0] if len(folders) == 1 else folders[0].parent
        only = "" if shard is None else f" shard={shard}"
        stop.add_note(
            "The finished fits are saved. To go on:\n  "
            f"{command_line('study', request)}{only} {shlex.quote(f'out={top}')}"
        )
        if request.launcher and "slurm" in request.launcher.plugin:
            stop.add_note("\nThe jobs in Slurm's queue go on and merge their results, unless you scancel them.")
        raise
    if failures := [text for study in studies if study and (text := total_failure(study))]:
        raise SvjaxError(failures[0])


def study_plans(request: Request) -> list[StudyPlan]:
    configs: dict[str, dict[str, Any]] = {}
    for job in request.jobs:
        shared = {key: value for key, value in job.items() if key not in (*_OF_A_JOB, *OF_THIS_CALL)}
        config = configs.setdefault(repr(shared), {"command": command_line("study", request), **shared, "jobs": []})
        config["jobs"].append({key: job[key] for key in _OF_A_JOB})
    plans = []
    for config in configs.values():
        regressors, file = regressors_to_simulate(request, config).in_order(), config["regressors_from"]
        plans.append(StudyPlan.from_config(config | {"regressors_from": file and Path(file).name}, regressors))
    return plans


def _run_one(plan: StudyPlan, store: Store, shard: int | None, request: Request) -> Study | None:
    began = time.perf_counter()
    if stored := store.design.fits - store.design.fits_in(store.missing()):
        print(f"{store.folder} already holds {stored:,} of the {store.design.fits:,} fits.", file=sys.stderr)
    if shard is not None:
        store.claim()
        with attempts.recorded(store.folder, shard):
            complete = fit_shard(plan, store, shard, merge=True)
        if not complete:
            print(f"Shard {shard} is saved in {store.folder}. Still missing:", *missing_shards(store), sep="\n  ")
            return None
    elif request.launcher:
        plan.complete(store, partial(fit_by_launcher, plan, request.launcher, request.config_dir))
    else:
        plan.complete(store, partial(fit_missing, resources=plan.resources, progress=partial(progress, "fits")))

    with waiting("writing the report"):
        # The last job to finish has merged already, in case nobody was waiting for it.
        merged = (request.launcher or shard is not None) and store.finished_replications() == store.design.replications
        study = read_study(store.folder, whole=False) if merged else publish(store, began)
    print(as_text(study.summary, shutil.get_terminal_size().columns))
    print(f"Saved in {store.folder} after {time.perf_counter() - began:.1f} s: open report.html")
    return study


def _dry_run(plan: StudyPlan, folder: Path | None) -> None:
    design = plan.design
    runs = design.runs() if folder is None else plan.store(folder).missing()
    print(f"{len(design.cells):,} cells, {design.replications:,} replications each, {design.fits:,} fits")
    for number, (cell, estimators) in enumerate(list(design.cells.items())[:40]):
        values = " ".join(
            f"{name.removeprefix('true_')}={value}" for name, value in cell.columns().items() if value == value
        )
        print(f"  {number:3}  {values}  ({len(estimators)} estimator{'s' * (len(estimators) > 1)})")
    if len(design.cells) > 40:
        print(f"  and {len(design.cells) - 40:,} more")
    print(f"{design.fits_in(runs):,} fits are still to make.", flush=True)
    if runs:
        with waiting("timing a pilot"):
            cost = estimate_cost(design, runs, plan.resources)
        print(f"Estimated time here: {duration(cost.seconds)}, and {duration(cost.compiling_seconds)} to compile.")
        if plan.sharding.count > 1:
            print(f"That is {duration(cost.seconds / plan.sharding.count)} for each of {plan.sharding.count} shards.")
        print(f"Estimated peak memory: {cost.peak_bytes / 1e9:.1f} GB. Nothing was written.")
