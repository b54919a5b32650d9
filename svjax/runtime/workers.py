"""Threads that share a queue of tasks and this thread's devices."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from typing import Generic, TypeVar

from svjax.runtime.devices import placed_on, placement
from svjax.runtime.routes import routing

Task = TypeVar("Task")
Result = TypeVar("Result")


class WorkerPool(Generic[Task, Result]):
    """`deliver` is called from one thread at a time, in no set order, and never after `run` has ended."""

    def __init__(self, tasks: Iterator[Task], deliver: Callable[[Result], None]) -> None:
        self._tasks, self._deliver, self._lock = tasks, deliver, threading.Lock()
        self.stopped = False

    def tasks(self) -> Iterator[Task]:
        while True:
            with self._lock:
                task = None if self.stopped else next(self._tasks, None)
            if task is None:
                return
            yield task

    def deliver(self, result: Result) -> None:
        with self._lock:
            if not self.stopped:
                self._deliver(result)

    def run(self, work: Callable[[int], None], workers: int) -> None:
        """Call `work` with each worker's number."""
        devices, asked, threads, interrupted = placement(), routing(), ThreadPoolExecutor(workers), True

        def placed(number: int) -> None:
            with placed_on(*devices), asked.active():
                work(number)

        try:
            futures = [threads.submit(placed, number) for number in range(workers)]
            while (state := wait(futures, 0.2, FIRST_EXCEPTION)).not_done and not any(
                each.exception() for each in state.done
            ):
                pass  # a signal that another thread took is only handled when this one wakes
            interrupted = False
            for future in state.done:
                future.result()
        finally:
            with self._lock:
                self.stopped = True
            # A compilation cannot be stopped, and whoever interrupts should not wait for it.
            threads.shutdown(wait=not interrupted)
