"""Whether programs are fused: what the user asks for, and a record of which path each program took."""

import functools
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

from svjax import checks
from svjax.exceptions import SvjaxError, SvjaxWarning
from svjax.kernels.fusing import Outcome

Result = TypeVar("Result")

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

    def take(self, route: Route, outcomes: Sequence[Outcome]) -> None:
        if self.kernel == "fused" and any(each.lacking for each in outcomes):
            raise SvjaxError(
                f"kernel=fused, but {route.of or route.program} cannot be fused: {route.reason}. "
                "kernel=auto runs that part as a plain scan, and fuses the rest."
            )
        self.taken[route] = outcomes

    def programs(self) -> list[dict[str, str]]:
        return [each._asdict() for each in list(self.taken)]


def programs_of(*records: Iterable[dict[str, str]]) -> list[dict[str, str]]:
    """Those of several runs, each once and in order."""
    distinct = {tuple(each.values()): each for record in records for each in record}
    return [distinct[key] for key in sorted(distinct)]


def routing() -> Routing:
    return getattr(_thread, "routing", None) or Routing()


def under_own_routing(method: Callable[..., Result]) -> Callable[..., Result]:
    """For a method of a result, which goes on under the `_kernel` that it was made with."""

    @functools.wraps(method)
    def routed(self: Any, *arguments: Any, **options: Any) -> Result:
        with Routing(self._kernel).active():
            return method(self, *arguments, **options)

    return routed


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
