"""The filter of Abbara and Zevallos (2023b): the mixture filter on the truncated process."""

from dataclasses import dataclass, replace

from svjax.filters.base import Filter
from svjax.filters.few_states import FewStates
from svjax.filters.long_memory import LongMemoryFilter
from svjax.filters.mixture import MixtureFilter
from svjax.filters.truncation import Truncation
from svjax.models.long_memory import LongMemory
from svjax.models.sv import ASV, SV
from svjax.runtime.shapes import Days, Lanes

_PAPER_START = {"d": 0.75, "sigma": 0.3, "phi": 0, "theta": 0}


@dataclass(frozen=True)
class SurrogateMixture(LongMemoryFilter):
    """On a few states that nearly equal the truncation. It starts as in the paper's section 2.4."""

    model: LongMemory
    daily: MixtureFilter

    @property
    def warm_start(self) -> Filter:
        return replace(self.daily, model=ASV if self.model.leverage else SV)

    def start(self, returns: Days) -> dict[str, Lanes]:
        return dict(_PAPER_START)  # type: ignore[arg-type]


@dataclass(frozen=True)
class TruncatedMixture(LongMemoryFilter):
    model: LongMemory
    daily: MixtureFilter
    memory: Truncation

    @property
    def surrogate(self) -> Filter:
        return SurrogateMixture(self.model, self.daily, FewStates(self.memory.order))

    @property
    def warm_start(self) -> Filter:
        return self.surrogate

    @property
    def state_bytes(self) -> int:
        return 6 * 8 * self.memory.order**2

    @property
    def numbers_a_day(self) -> int:
        return 3 * self.memory.order

    def start(self, returns: Days) -> dict[str, Lanes]:
        return {}
