"""What a run asks of its programs, and its record of them: the path that each took, and how full their passes were."""

import threading
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from svjax import checks
from svjax.exceptions import SvjaxError, SvjaxWarning
from svjax.kernels.fusing import Outcome
from svjax.runtime.memory import TooWideError

KERNELS = ("auto", "fused", "xla")

_thread = threading.local()
_warned: set[str] = set()


class Route(NamedTuple):
    """How one program runs its loops over the days, as `manifest.json` has it."""

    program: str
    of: str
    path: str
    """`fused` or `xla`."""
    reason: str


@dataclass
class Routing:
    """The setting `kernel`, and the routes of the programs that ran under it."""

    kernel: str = "auto"
    taken: dict[Route, Sequence[Outcome]] = field(default_factory=dict)
    watcher: Callable[[Any, Any], None] = lambda program, arguments: None
    """Is told of each call."""
    room: int | None = None
    """The bytes that a program may need on a device."""
    largest: int = 0
    """The bytes that one did need."""
    _passes: Counter[str] = field(default_factory=Counter)
    _lock: threading.Lock = field(default_factory=threading.Lock)

    def __post_init__(self) -> None:
        checks.one_of("kernel", self.kernel, KERNELS)

    @contextmanager
    def active(self) -> Iterator["Routing"]:
        """For this thread."""
        previous, _thread.routing = getattr(_thread, "routing", None), self
        try:
            yield self
        finally:
            _thread.routing = previous

    @contextmanager
    def limited_to(self, room: int | None) -> Iterator[None]:
        previous, self.room = self.room, room
        try:
            with self.active():
                yield
        finally:
            self.room = previous

    def take(self, route: Route, outcomes: Sequence[Outcome], size: int = 0) -> None:
        """Before a program of `size` bytes is called."""
        if self.room and size > self.room:
            raise TooWideError(size / self.room)
        if self.kernel == "fused" and any(each.lacking for each in outcomes):
            raise SvjaxError(
                f"kernel=fused, but {route.of or route.program} cannot be fused: {route.reason}. "
                "kernel=auto runs that part as a plain scan, and fuses the rest."
            )
        self.taken[route], self.largest = outcomes, max(self.largest, size)

    def count(self, passes: int, useful: int, run: int) -> None:
        """Over that many passes of a filter, so many lanes were `run`, and the `useful` ones held unfinished work."""
        with self._lock:
            self._passes.update(passes=int(passes), useful=int(useful), run=int(run))

    def take_counts(self) -> dict[str, int]:
        """Those since the last call."""
        with self._lock:
            counts, self._passes = dict(self._passes), Counter()
        return counts

    def programs(self) -> list[dict[str, str]]:
        return [each._asdict() for each in list(self.taken)]


def programs_of(*records: Iterable[dict[str, str]]) -> list[dict[str, str]]:
    """Those of several runs, each once and in order."""
    distinct = {tuple(each.values()): each for record in records for each in record}
    return [distinct[key] for key in sorted(distinct)]


def routing() -> Routing:
    return getattr(_thread, "routing", None) or Routing()


def route_of(program: str, of: str, outcomes: Sequence[Outcome]) -> Route:
    needed = [each for each in outcomes if each.needed]
    if reasons := dict.fromkeys(each.reason for each in outcomes if each.lacking):
        return Route(program, of, "xla", "; ".join(reasons))
    if jobs := dict.fromkeys(each.job for each in needed or outcomes if each.kernel):
        return Route(program, of, "fused", f"one kernel for {', one for '.join(jobs)}")
    return Route(program, of, "xla", "it has no loop over the days")


def warn_of_faults(outcomes: Sequence[Outcome], device_kind: str) -> None:
    """Once for a kind of device, on which every kernel may well fail alike."""
    for job, reason in ((each.job, each.reason) for each in outcomes if each.faulty):
        if device_kind not in _warned:
            _warned.add(device_kind)
            warnings.warn(
                f"The fused kernel for {job} is not used on this {device_kind}, as {reason}. The plain scan takes its "
                "place, which is right but slower. Please report this. kernel=xla avoids fused kernels altogether, "
                "and an empty cache has them checked again.",
                SvjaxWarning,
                2,
            )
