"""`svjax study`."""

import shutil
from pathlib import Path
from typing import Any

from svjax.cli.config import Job, Request
from svjax.cli.terminal import progress, run_folders
from svjax.exceptions import SvjaxError
from svjax.report.saving import STUDY_FILES, save_study
from svjax.report.tables import as_text
from svjax.resources import shipped
from svjax.studies.design import STUDY_SETTINGS, Design
from svjax.studies.result import run_study

_SHARED = (*STUDY_SETTINGS, "published")
"""Settings of a whole study. Sweeping one gives a study for each value."""


def run(request: Request) -> None:
    configs = study_configs(request.jobs)
    plans = [(Design.from_config(config), _published(config["published"])) for config in configs]
    label = str(request.typed.get("experiment", ["study"])[0])
    folders = run_folders(request, label, len(configs), STUDY_FILES)
    for config, (design, published), folder in zip(configs, plans, folders, strict=True):
        overrides = [word for word in request.words if not word.startswith("out=")]
        with progress("fits", design.fits) as advance:
            study = run_study(design, {"overrides": overrides, **config}, published, advance)
        save_study(study, folder)
        print(as_text(study.summary, shutil.get_terminal_size().columns))
        print(f"Fitted in {study.manifest['timings']['wall_seconds']:.1f} s. Saved in {folder}")


def study_configs(jobs: list[Job]) -> list[dict[str, Any]]:
    configs: dict[str, dict[str, Any]] = {}
    for job in jobs:
        shared = {key: job[key] for key in _SHARED}
        own = {key: value for key, value in job.items() if key not in (*_SHARED, "out")}
        configs.setdefault(repr(shared), {**shared, "jobs": []})["jobs"].append(own)
    return list(configs.values())


def _published(name: str | None) -> Path | None:
    if name is None:
        return None
    if not (path := shipped("experiments") / str(name)).is_file():
        raise SvjaxError(f"published={name} is not a table that svjax ships. Give null for none.")
    return path
