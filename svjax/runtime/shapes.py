"""Names for array shapes. A lane is one series of a batch; lanes come last so that they vectorise."""

from collections.abc import Mapping
from typing import Annotated, Any, TypeAlias

import numpy as np
from jax import Array

Lanes: TypeAlias = Annotated[Array, "lanes"]
Days: TypeAlias = Annotated[Array, "days lanes"]
Vectors: TypeAlias = Annotated[Array, "parameters lanes"]
Matrices: TypeAlias = Annotated[Array, "parameters parameters lanes"]
ArrayOrHost: TypeAlias = Array | np.ndarray
Params: TypeAlias = Mapping[str, Lanes]
Tree: TypeAlias = Any
