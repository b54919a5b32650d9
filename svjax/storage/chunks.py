"""Finished fits on disk. A chunk is a Parquet file that is named by the hash of its bytes and never changes.

So jobs that share a folder need no lock: they cannot overwrite each other, and a fit that two of
them made is read once.
"""

import functools
import hashlib
import json
import time
import warnings
from collections import defaultdict
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from svjax.exceptions import SvjaxError, SvjaxWarning
from svjax.runtime.routes import programs_of
from svjax.storage import files
from svjax.storage.ranges import without

Columns = dict[str, np.ndarray]


def _digest(content: bytes) -> str:
    return hashlib.blake2b(content, digest_size=16).hexdigest()


class ChunkWriter:
    """Gathers fits, and writes them once they are worth a file."""

    def __init__(self, folder: Path, made_by: Mapping[str, Any], programs: Callable[[], list[Any]] = list) -> None:
        """`programs` says what has run so far."""
        self.folder, self._made_by, self._programs = folder, made_by, programs
        self._waiting: list[tuple[str, Columns]] = []
        self._began = self._last_write = time.monotonic()

    def add(self, pair: str, columns: Columns) -> None:
        """`columns` are of consecutive replications."""
        self._waiting.append((pair, columns))
        now = time.monotonic()
        # A kill loses at most a second or 2% of the run so far, and a long run makes few files.
        if now - self._last_write > np.clip((now - self._began) / 50, 1, 10):
            self.write()

    def write(self) -> None:
        waiting, self._waiting = self._waiting, []
        self._last_write = time.monotonic()
        if not waiting:
            return
        parts = [[pair, int(columns["replication"][0]), len(columns["replication"])] for pair, columns in waiting]
        table = pa.concat_tables((pa.table(columns) for _, columns in waiting), promote_options="default")
        sink = pa.BufferOutputStream()
        metadata = {"svjax": json.dumps({"parts": parts, "made_by": self._made_by, "programs": self._programs()})}
        pq.write_table(table.replace_schema_metadata(metadata), sink, use_dictionary=["status"], compression="none")
        content = sink.getvalue().to_pybytes()
        with files.replacing(self.folder / f"{_digest(content)}.parquet") as scratch:
            scratch.write_bytes(content)


class Chunks:
    """An index of the chunks in a folder."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._seen: set[Path] = set()
        self._parts: dict[str, list[tuple[range, Path, int]]] = defaultdict(list)
        self._table = functools.lru_cache(maxsize=8)(_read_table)
        self.made_by: list[dict[str, Any]] = []
        self.programs: list[dict[str, str]] = []

    def refresh(self) -> None:
        """Take in new chunks. One whose bytes do not match its name is removed, so that its fits are made again."""
        for path in sorted(set(self.folder.glob("*.parquet")) - self._seen):
            try:
                content = path.read_bytes()
            except FileNotFoundError:  # another job found it damaged
                continue
            except OSError as error:
                raise SvjaxError(f"Cannot read {path}: {error.strerror}.") from None
            if _digest(content) != path.stem:
                warnings.warn(f"{path} is damaged, so its fits count as missing.", SvjaxWarning, 2)
                with suppress(OSError):
                    path.unlink()
                continue
            self._seen.add(path)
            index, row = json.loads(pq.read_schema(pa.BufferReader(content)).metadata[b"svjax"]), 0
            for pair, first, count in index["parts"]:
                self._parts[pair].append((range(first, first + count), path, row))
                row += count
            if index["made_by"] not in self.made_by:
                self.made_by.append(index["made_by"])
            self.programs = programs_of(self.programs, index.get("programs", ()))

    def missing(self, pair: str, wanted: range) -> list[range]:
        return without(wanted, (replications for replications, _, _ in self._parts[pair]))

    def read(self, pair: str, wanted: range) -> Columns:
        """The stored fits among `wanted`, each once and in order."""
        pieces, position = [], wanted.start
        for replications, path, row in sorted(self._parts[pair], key=lambda part: (part[0].start, part[1])):
            start, stop = max(position, replications.start), min(wanted.stop, replications.stop)
            if start < stop:
                rows = np.arange(row + start - replications.start, row + stop - replications.start)
                pieces.append(self._table(path).take(rows))  # a copy, where a slice would keep the chunk in memory
                position = stop
        if not pieces:
            return {}
        table = pa.concat_tables(pieces, promote_options="default")
        return {name: table[name].to_numpy() for name in table.column_names if table[name].null_count == 0}

    def remove_litter(self) -> None:
        """Delete the half-written files of jobs that were killed long ago."""
        for path in self.folder.glob(".*.tmp"):
            with suppress(OSError):
                if time.time() - path.stat().st_mtime > 3600:
                    path.unlink()


def _read_table(path: Path) -> pa.Table:
    with pq.ParquetFile(path) as file:
        return file.read(use_threads=False)
