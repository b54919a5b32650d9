"""Progress on standard error, and the folders of a sweep."""

import logging
import shlex
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from svjax.cli.config import Request
from svjax.exceptions import SvjaxError
from svjax.storage import files

OF_THIS_CALL = ("out", "shard", "dry_run")
_LOG_SECONDS = (15, 300)
"""Between two lines of a log, at first and in a long job."""


@contextmanager
def progress(unit: str, total: int) -> Iterator[Callable[[int], None]]:
    """A bar in a terminal, and a line now and then in a log."""
    if sys.stderr.isatty():
        from rich import progress as bars
        from rich.console import Console

        columns = (
            bars.SpinnerColumn(),
            bars.BarColumn(),
            bars.MofNCompleteColumn(),
            unit,
            bars.TimeRemainingColumn(),
        )
        with bars.Progress(*columns, console=Console(stderr=True), transient=True, refresh_per_second=4) as bar:
            task = bar.add_task(unit, total=total)
            yield lambda count: bar.advance(task, count)
        return

    log, ended = _ProgressLog(unit, total), threading.Event()

    def print_lines() -> None:
        while not ended.wait(min(max(log.seconds / 10, _LOG_SECONDS[0]), _LOG_SECONDS[1])):
            print(log.line(), file=sys.stderr, flush=True)

    threading.Thread(target=print_lines, daemon=True).start()
    try:
        yield log.advance
    finally:
        ended.set()


class _ProgressLog:
    def __init__(self, unit: str, total: int) -> None:
        self._unit, self._total, self._began = unit, total, time.monotonic()
        self._first: tuple[int, float] | None = None
        self._done = 0

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._began

    def advance(self, count: int) -> None:
        self._done += count
        if self._first is None or self.seconds - self._first[1] < 1:  # one block comes in several pieces
            self._first = self._done, self._first[1] if self._first else self.seconds

    def line(self) -> str:
        done, seconds = self._done, self.seconds
        line = (
            f"{done:,} of {self._total:,} {self._unit} ({done * 100 // max(self._total, 1)}%) after {duration(seconds)}"
        )
        if not self._first or not done:
            return line
        # The first fits waited for compilation, which the rate since then leaves out.
        before, since = self._first
        rate = max(done / seconds, (done - before) / max(seconds - since, 1))
        return f"{line}; about {duration((self._total - done) / rate)} left"


def duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"


class _Relay(logging.Handler):
    def __init__(self, show: Callable[[str], None]) -> None:
        super().__init__()
        self._show = show

    def emit(self, record: logging.LogRecord) -> None:
        self._show(record.getMessage())


@contextmanager
def waiting(doing: str) -> Iterator[None]:
    """A spinner in a terminal, for work of unknown length, with whatever that work logs."""
    if not sys.stderr.isatty():
        yield
        return
    from rich.console import Console

    log = logging.getLogger("svjax")
    with Console(stderr=True).status(doing, refresh_per_second=4) as status:
        log.setLevel(logging.INFO)
        log.addHandler(relay := _Relay(lambda text: status.update(f"{doing}: {text}")))
        try:
            yield
        finally:
            log.removeHandler(relay)


def run_folders(request: Request, label: str, runs: int, will_write: Sequence[str]) -> list[Path]:
    """`out` itself for one run, and as in Hydra a numbered folder in it for each of several."""
    out = request.jobs[0]["out"]
    if any(job["out"] != out for job in request.jobs):
        raise SvjaxError("out must be the same for every job of a sweep.")
    if runs == 1:
        return [files.output_folder(out, label, will_write)]
    top = files.output_folder(out, label, ())
    return [files.output_folder(top / str(number), label, will_write) for number in range(runs)]


def command_line(name: str, request: Request) -> str:
    """What repeats this run, wherever it saves."""
    words = [word for word in request.words if word.partition("=")[0] not in OF_THIS_CALL]
    return shlex.join(["svjax", name, *request.flags, *(Path(path).name for path in request.paths), *words])


def swept_settings(request: Request, job: dict) -> str:
    """What tells `job` from the others of its sweep."""
    shown = []
    for key in (key for key, values in request.typed.items() if len(values) > 1):
        value = job
        for part in key.split("."):
            value = value.get(part, {})
        if value != {}:
            shown.append(f"{key}={value.get('name') if isinstance(value, dict) else value}")
    return " ".join(shown)
