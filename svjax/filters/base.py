"""What the engine needs of a filter."""

from typing import ClassVar, Protocol

from svjax.models.parameters import Parameter
from svjax.runtime.shapes import Days, Lanes, Params, Tree


class Filter(Protocol):
    """A likelihood, a day at a time. It is hashable, and equal filters share a compiled program.

    Every array holds one value a lane, and no operation mixes lanes.
    """

    likelihood_of: ClassVar[str]
    """`returns` or `log squares`. Likelihoods of different things cannot be compared."""

    @property
    def parameters(self) -> tuple[Parameter, ...]: ...

    def start(self, returns: Days) -> dict[str, Lanes]:
        """Starting values, each lane's from its own returns. Parameters left out start at their default."""

    def observe(self, today: Lanes, yesterday: Lanes) -> Tree:
        """What `step` is given, from two days' returns. Its first array is not finite on a day to skip.

        A missing return is NaN, and so is the one before the first.
        """

    def coefficients(self, params: Params) -> Tree:
        """What `step` needs of the parameters, worked out once rather than each day."""

    def initial(self, coefficients: Tree) -> Tree:
        """The prediction for the first day."""

    def step(self, coefficients: Tree, state: Tree, observation: Tree) -> tuple[Tree, Lanes]:
        """Condition on today, then predict tomorrow. Also gives today's term of the log-likelihood."""

    def skip(self, coefficients: Tree, state: Tree) -> Tree:
        """Predict tomorrow with nothing seen today."""
