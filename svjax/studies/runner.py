"""Run a design: simulate each block once, and give it to every estimator of its cells."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from typing import NamedTuple

from svjax.inference.estimators import Estimator
from svjax.inference.fitter import Fits, Fitter, Method
from svjax.runtime.batching import Batching, plan_batching, worker_count
from svjax.studies.blocks import Run, cut, simulate_block
from svjax.studies.design import Cell, Design


class Finished(NamedTuple):
    """One estimator's fits of consecutive replications of one cell."""

    run: Run
    estimator: Estimator
    fits: Fits


class _Task(NamedTuple):
    block: tuple[Run, ...]
    batching: Batching


def run_design(design: Design, deliver: Callable[[Finished], None]) -> None:
    """Fit everything, calling `deliver` from one thread at a time and in no set order."""
    tasks, lock, stop = _tasks(design), threading.Lock(), threading.Event()

    def next_task() -> _Task | None:
        with lock:
            return None if stop.is_set() else next(tasks, None)

    def hand_over(blocks: list[tuple[tuple[tuple[Run, ...], Estimator], Fits]]) -> None:
        for (block, estimator), fits in blocks:
            first = 0
            for run in block:
                rows = slice(first, first + len(run.replications))
                first = rows.stop
                with lock:
                    deliver(Finished(run, estimator, Fits(*(field[rows] for field in fits))))

    def work(worker: int) -> None:
        fitters: dict[tuple[Method, int], Fitter] = {}
        while task := next_task():
            cell = task.block[0].cell
            returns = simulate_block(task.block, design.seed, task.batching.block).returns
            count = sum(len(run.replications) for run in task.block)
            estimators = design.cells[cell]
            turn = worker % len(estimators)  # so that workers compile different programs at the same time
            for estimator in estimators[turn:] + estimators[:turn]:
                method = design.method(cell, estimator)
                if (method, cell.days) not in fitters:
                    fitters[method, cell.days] = Fitter(method, task.batching)
                hand_over(fitters[method, cell.days].add((task.block, estimator), returns, count))
        for fitter in fitters.values():
            if not stop.is_set():
                hand_over(fitter.flush())

    workers = worker_count()
    with ThreadPoolExecutor(workers) as threads:
        try:
            done, _ = wait([threads.submit(work, worker) for worker in range(workers)], return_when=FIRST_EXCEPTION)
            for future in done:
                future.result()
        finally:
            stop.set()


def _tasks(design: Design) -> Iterator[_Task]:
    groups: dict[object, list[Cell]] = {}
    for cell, estimators in design.cells.items():
        groups.setdefault((cell.model, cell.law, cell.days, cell.initial, estimators), []).append(cell)
    for cells in groups.values():
        batching = plan_batching(len(design.cells) * design.replications, cells[0].days)
        for block in cut((Run(cell, range(design.replications)) for cell in cells), batching.block):
            yield _Task(block, batching)
