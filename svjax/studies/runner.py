"""Run a design: simulate each block once, and give it to every estimator of its cells."""

import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from typing import NamedTuple

import jax
import numpy as np

from svjax.inference.estimators import Estimator
from svjax.inference.method import Ended, Fits, Fitter, Method
from svjax.models.simulation import Paths
from svjax.runtime.batching import Batching, plan_batching, worker_count
from svjax.runtime.compiling import working_seconds
from svjax.studies.blocks import Run, cut, runs_within, simulate_block
from svjax.studies.cell import Cell
from svjax.studies.design import Design
from svjax.studies.paths import path_errors


class Finished(NamedTuple):
    """One estimator's fits of consecutive replications of one cell."""

    run: Run
    estimator: Estimator
    fits: Fits
    path_errors: np.ndarray | None


class Timing(NamedTuple):
    """Time that one worker spent fitting a block, apart from compilation."""

    block: tuple[Run, ...]
    estimator: Estimator
    seconds: float


class _Task(NamedTuple):
    block: tuple[Run, ...]
    batching: Batching


class _Label(NamedTuple):
    block: tuple[Run, ...]
    estimator: Estimator
    paths: Paths | None


def run_design(design: Design, deliver: Callable[[Finished], None]) -> list[Timing]:
    """Fit everything, calling `deliver` from one thread at a time and in no set order."""
    tasks, lock, stop = _tasks(design), threading.Lock(), threading.Event()

    def next_task() -> _Task | None:
        with lock:
            return None if stop.is_set() else next(tasks, None)

    def deliver_in_turn(finished: Finished) -> None:
        with lock:
            deliver(finished)

    workers = [_Worker(design, number, deliver_in_turn, stop) for number in range(worker_count())]
    with ThreadPoolExecutor(len(workers)) as threads:
        try:
            futures = [threads.submit(worker.work, iter(next_task, None)) for worker in workers]
            for future in wait(futures, return_when=FIRST_EXCEPTION).done:
                future.result()
        finally:
            stop.set()
    return [timing for worker in workers for timing in worker.timings]


class _Worker:
    def __init__(self, design: Design, number: int, deliver: Callable[[Finished], None], stop: threading.Event) -> None:
        self._design, self._number, self._deliver, self._stop = design, number, deliver, stop
        self._fitters: dict[tuple[Method, int], Fitter] = {}
        self._last_timing: dict[Fitter, int] = {}
        self.timings: list[Timing] = []

    def work(self, tasks: Iterable[_Task]) -> None:
        for task in tasks:
            self._fit_block(task)
        for fitter, index in self._last_timing.items():
            last = self.timings[index]
            self.timings[index] = last._replace(seconds=last.seconds + self._hand_over(fitter.flush()))

    def _fit_block(self, task: _Task) -> None:
        design, cell = self._design, task.block[0].cell
        paths = jax.block_until_ready(simulate_block(task.block, design.seed, task.batching.block))
        count = sum(len(run.replications) for run in task.block)
        estimators = design.cells[cell]
        turn = self._number % len(estimators)  # so that workers compile different programs at the same time
        for estimator in estimators[turn:] + estimators[:turn]:
            method = design.method(cell, estimator)
            if (method, cell.days) not in self._fitters:
                self._fitters[method, cell.days] = method.fitter(task.batching)
            fitter = self._fitters[method, cell.days]
            label = _Label(task.block, estimator, paths if design.recovery else None)
            self._last_timing[fitter] = len(self.timings)
            self.timings.append(Timing(task.block, estimator, self._hand_over(fitter.add(label, paths.returns, count))))

    def _hand_over(self, results: Iterator[Ended]) -> float:
        """Deliver the results as they are made, and give the time that making them took."""
        seconds = 0.0
        while not self._stop.is_set():
            began = working_seconds()
            ended = next(results, None)
            seconds += working_seconds() - began
            if ended is None:
                break
            (block, estimator, paths), first, fits = ended
            method = self._design.method(block[0].cell, estimator)
            errors = None if paths is None else path_errors(method, fits.values, paths, first)
            for run, rows in runs_within(block, first, len(fits.status)):
                self._deliver(Finished(run, estimator, fits.take(rows), None if errors is None else errors[rows]))
        return seconds


def _tasks(design: Design) -> Iterator[_Task]:
    groups: dict[object, list[Cell]] = {}
    for cell, estimators in design.cells.items():
        groups.setdefault((cell.model, cell.law, cell.days, cell.initial, estimators), []).append(cell)
    for cells in groups.values():
        batching = plan_batching(len(design.cells) * design.replications, cells[0].days)
        for block in cut((Run(cell, range(design.replications)) for cell in cells), batching.block):
            yield _Task(block, batching)
