"""What simulation needs of an error law."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from jax import Array

from svjax.models.parameters import Parameter
from svjax.runtime.shapes import Params


@dataclass(frozen=True)
class Law(ABC):
    name: ClassVar[str]
    parameters: ClassVar[tuple[Parameter, ...]] = ()

    @abstractmethod
    def sample(self, key: Array, params: Params, days: int) -> Array:
        """`days` float32 errors for one series."""
