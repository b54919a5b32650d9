"""`svjax report`."""

import shutil
import sys
import tempfile
import time
from pathlib import Path

from svjax import checks
from svjax.api.running import missing_shards, publish, reopen
from svjax.cli.config import Request
from svjax.exceptions import SvjaxError
from svjax.report.saving import REPORT_FILES, save_report
from svjax.report.tables import as_text
from svjax.storage import attempts, files
from svjax.studies.merging import merge
from svjax.studies.result import Study, read_study, total_failure
from svjax.studies.store import MANIFEST, RECORD, SUMMARY, read_record


def run(request: Request) -> None:
    job, folders = request.jobs[0], list(dict.fromkeys(Path(each).expanduser() for each in request.paths))
    figures, run_code = (checks.true_or_false(key, job[key]) for key in ("figures", "run_code"))
    distinct = len({folder.resolve().name for folder in folders}) == len(folders)
    studies, missing = {}, []
    for number, folder in enumerate(folders, start=1):
        label = folder.resolve().name if distinct else f"{number}:{folder.resolve().name}"
        studies[label], lacking = _study_so_far(folder, run_code)
        for shard, outcome in attempts.outcomes(folder).items() if not lacking else ():
            print(f"svjax: warning: shard {shard} has all its fits. {outcome}", file=sys.stderr)
        missing += [f"{label}, {line}" if len(folders) > 1 else line for line in lacking]

    in_place = len(folders) == 1 and (job["out"] is None or Path(job["out"]).resolve() == folders[0].resolve())
    out = folders[0] if in_place else files.output_folder(job["out"], "report", REPORT_FILES)
    summary = save_report(studies, out, figures, missing)
    print(f"{as_text(summary, shutil.get_terminal_size().columns)}\nSaved {out / 'report.html'}")
    if missing:
        raise SvjaxError("\n  ".join(["The study is not finished. Run its command again to make:", *missing]))
    if failures := [text for study in studies.values() if (text := total_failure(study))]:
        raise SvjaxError(failures[0])


def _study_so_far(folder: Path, run_code: bool) -> tuple[Study, list[str]]:
    if (folder / MANIFEST).exists() and (folder / SUMMARY).exists():
        finished = files.read_json(folder / MANIFEST)["config"]["replications"]
        if not (folder / RECORD).exists() or finished >= read_record(folder)["config"]["replications"]:
            return read_study(folder, whole=False), []
    store = reopen(folder, run_code)[1]
    if not (missing := missing_shards(store)):
        return publish(store, time.perf_counter(), report=False), []
    if not store.chunks.made_by:
        raise SvjaxError("\n  ".join([f"{folder} holds no fits yet. Run its command again to make:", *missing]))
    with tempfile.TemporaryDirectory() as scratch:  # so that no summary.csv can pass for the whole study's
        merge(store, Path(scratch), {})
        return read_study(Path(scratch), whole=False), missing
