"""Run a study's shards through one of Hydra's launchers."""

import os
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import hydra
from hydra.errors import HydraException
from omegaconf import DictConfig

from svjax.exceptions import SvjaxError
from svjax.resources import shipped

_claimed_gpu: list[int] = []
"""The lock that this process holds on its GPU, for as long as it lives."""


def visible_gpus() -> list[str]:
    """Found without JAX, which would take hold of them all."""
    if "CUDA_VISIBLE_DEVICES" in os.environ:
        return [each for each in os.environ["CUDA_VISIBLE_DEVICES"].split(",") if each.strip() not in ("", "-1")]
    try:
        command = ["nvidia-smi", "--query-gpu=uuid", "--format=csv,noheader"]
        return subprocess.run(command, capture_output=True, text=True, check=True, timeout=60).stdout.split()
    except (OSError, subprocess.SubprocessError):
        return []


def launch(
    folder: Path, shards: Sequence[int], overrides: Sequence[str], job: Mapping[str, Any], config_dir: str | None
) -> None:
    """Returns when the jobs have ended, however they ended. `job` is what each needs to know."""
    logs = folder.resolve() / "jobs"
    words = ["--multirun", *(["--config-dir", config_dir] if config_dir else []), *overrides]
    words += [f"shard={','.join(map(str, shards))}", "hydra.sweep.dir=${oc.env:SVJAX_JOB_LOGS}"]
    place = str(folder.resolve())

    def task(config: DictConfig) -> None:
        run_shard(place, config.shard, dict(job))

    entry = hydra.main(str(shipped("conf")), "shard", version_base="1.3")(task)
    os.environ.update(HYDRA_FULL_ERROR="1", SVJAX_JOB_LOGS=str(logs))  # the first has Hydra raise, not print and exit
    arguments, sys.argv = sys.argv, ["svjax", *words]
    try:
        entry()
    except SvjaxError:
        raise
    except HydraException as error:
        raise SvjaxError(f"The launcher's settings cannot be resolved: {' '.join(str(error).split()[:40])}") from None
    except Exception as error:
        reason = (str(error).strip().splitlines() or [type(error).__name__])[0]
        print(f"svjax: a job failed: {reason}\nIts log is under {folder / 'jobs'}", file=sys.stderr)
    finally:
        sys.argv = arguments


def run_shard(folder: str, shard: int, job: dict[str, Any]) -> None:
    """One job. It takes the study from its folder and skips what is stored, so a requeued job resumes."""
    _claim_gpu(Path(folder) / "jobs", job["gpus"], job["submitter"])

    # Only now, since JAX must find the GPU that was claimed.
    from svjax.api.running import StudyPlan
    from svjax.cli.shard import fill_shard
    from svjax.studies.store import read_record

    plan = StudyPlan.from_config(read_record(Path(folder))["config"] | job["settings"])
    fill_shard(plan, plan.store(Path(folder)), shard, merge=plan.target is None)


def _claim_gpu(locks: Path, gpus: Sequence[str], submitter: int) -> None:
    """Wait for a GPU that no other worker has. Workers are reused, so a job's number would not do."""
    if not gpus or _claimed_gpu or os.getpid() == submitter:
        return
    import fcntl

    while True:
        for number, gpu in enumerate(gpus):
            descriptor = os.open(locks / f"gpu_{number}.lock", os.O_CREAT | os.O_RDWR)
            with suppress(BlockingIOError):
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                _claimed_gpu.append(descriptor)
                os.environ["CUDA_VISIBLE_DEVICES"] = gpu
                return
            os.close(descriptor)
        time.sleep(1)
