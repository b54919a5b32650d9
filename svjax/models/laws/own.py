"""A user's law, as it was when it was given."""

from dataclasses import dataclass, field

from jax import Array

from svjax.models.laws.base import Factor, Law
from svjax.models.origin import Origin, snapshot
from svjax.runtime.shapes import Params


@dataclass(frozen=True)
class OwnLaw(Law):
    written: Law = field(compare=False)
    origin: Origin

    @classmethod
    def of(cls, law: Law) -> "OwnLaw":
        return cls(snapshot(law), Origin.of(law))

    def __post_init__(self) -> None:
        for name in ("name", "parameters", "normal_given_factor"):
            object.__setattr__(self, name, getattr(self.written, name))

    def sample(self, key: Array, params: Params, days: int) -> Array:
        return self.written.sample(key, params, days)

    def coefficients(self, params: Params) -> Params:
        return self.written.coefficients(params)

    def log_density(self, coefficients: Params, x: Array) -> Array:
        return self.written.log_density(coefficients, x)

    def pull(self, coefficients: Params, x: Array) -> Array:
        return self.written.pull(coefficients, x)

    def factor_given(self, params: Params, x: Array) -> Factor | None:
        return self.written.factor_given(params, x)


def origin_of(law: Law) -> Origin | None:
    """None for svjax's own."""
    return law.origin if isinstance(law, OwnLaw) else None
