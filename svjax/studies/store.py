"""A study's folder: `study.json` says which study it is, and `chunks/` holds the fits made so far."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from svjax.exceptions import SvjaxError
from svjax.regressors import Regressors
from svjax.storage import files
from svjax.storage.chunks import Chunks
from svjax.storage.locks import Lock
from svjax.storage.ranges import merged
from svjax.studies.batches import Run
from svjax.studies.design import Design
from svjax.version import __version__

RECORD, MANIFEST, SUMMARY, ESTIMATES = "study.json", "manifest.json", "summary.csv", "estimates.parquet"
REGRESSORS = "regressors.parquet"
RESULT_FILES = (MANIFEST, SUMMARY, ESTIMATES, "tables.md", "tables.tex", "report.html")


class Store:
    def __init__(self, folder: Path, design: Design, config: Mapping[str, Any]) -> None:
        """Look at `folder` as it is, and refuse it if it holds anything but this study."""
        self.folder, self.design, self.config = folder, design, dict(config)
        self._check()
        self.chunks = Chunks(folder / "chunks")
        self.chunks.refresh()

    def claim(self) -> None:
        """Make the folder this study's. Of two different studies that race for it, one is refused."""
        files.output_folder(self.folder / "chunks", "", ())
        record = {"format_version": files.FORMAT_VERSION, "svjax": __version__, "config": self.config}
        record["identity"] = self.design.identity()
        files.write_json(self.folder / RECORD, record, overwrite=False)
        with self.locked():
            self._check()
            files.write_json(self.folder / RECORD, record)  # the number of replications may have grown
            if self.design.regressors is not None:
                with files.replacing(self.folder / REGRESSORS) as scratch:
                    pq.write_table(pa.table(self.design.regressors.columns()), scratch)
        self.chunks.remove_litter()

    def missing(self, runs: list[Run] | None = None) -> list[Run]:
        """The replications, of `runs` or of the whole study, that some estimator has yet to fit."""
        return [
            Run(cell, gap)
            for cell, wanted in (self.design.runs() if runs is None else runs)
            for gap in merged(
                each
                for estimator in self.design.cells[cell]
                for each in self.chunks.missing(self.design.key(cell, estimator), wanted)
            )
        ]

    def finished_replications(self) -> int:
        """How many replications the merged results hold, or 0 if there are none."""
        if not all((self.folder / name).exists() for name in (MANIFEST, SUMMARY, ESTIMATES)):
            return 0
        try:
            return files.read_json(self.folder / MANIFEST)["config"]["replications"]
        except files.DamagedFileError:
            return 0

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other jobs from writing the merged files meanwhile."""
        lock = Lock(self.folder / ".writing")
        with files.writing_to(self.folder):
            lock.take()
        try:
            yield
        finally:
            lock.release()

    def _check(self) -> None:
        if not (self.folder / RECORD).exists():
            if not (self.folder / "chunks").is_dir():
                files.refuse_existing(self.folder, RESULT_FILES)
        elif differences := _differences(read_record(self.folder)["identity"], files.plain(self.design.identity())):
            raise SvjaxError(
                f"{self.folder} holds a different study. Name another folder with out=DIR, or repeat its settings:\n  "
                + "\n  ".join(differences)
            )


def read_record(folder: Path) -> dict[str, Any]:
    if not (folder / RECORD).exists():
        raise SvjaxError(f"{folder} holds no study: it has no {RECORD}. Give the folder that svjax study saved in.")
    return files.read_json(folder / RECORD)


def stored_regressors(folder: Path, record: Mapping[str, Any]) -> Regressors | None:
    if not any("regressors" in pair for pair in record["identity"]["pairs"].values()):
        return None
    try:
        table = pq.read_table(folder / REGRESSORS)
    except (OSError, pa.ArrowException):
        raise SvjaxError(f"{folder / REGRESSORS} is missing or damaged. Run the study's command again.") from None
    return Regressors.from_columns({name: table[name].to_numpy() for name in table.column_names})


def _differences(stored: Mapping[str, Any], asked: Mapping[str, Any]) -> list[str]:
    lines = [
        f"{key}: stored {stored[key]}, asked for {asked[key]}"
        for key in asked
        if key not in ("pairs", "held") and stored[key] != asked[key]
    ]
    held = stored.get("held", {})
    changed = (
        name for key, own in asked.get("held", {}).items() for name in own if held.get(key, own).get(name) != own[name]
    )
    lines += [f"{name}: its arrays or other data have changed" for name in dict.fromkeys(changed)]
    if stored["pairs"].keys() == asked["pairs"].keys():
        return lines
    old, new = stored["pairs"].values(), asked["pairs"].values()
    for setting in dict.fromkeys(key for pair in (*old, *new) for key in pair):
        before, after = (sorted({str(pair[setting]) for pair in side if setting in pair}) for side in (old, new))
        if before != after:
            lines.append(f"{setting}: stored {','.join(before) or 'default'}, asked for {','.join(after) or 'default'}")
    return lines or ["the same values, in other combinations"]
