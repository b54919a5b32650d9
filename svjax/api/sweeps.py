"""Lists in place of values, as the Python calls take them."""

import itertools
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from svjax.exceptions import SvjaxError
from svjax.specs import as_params


def combinations(value: Any, name: str = "") -> Iterator[Any]:
    """`value` with each list in it, at any depth, replaced by each of its entries in turn."""
    if name in ("params", "fixed") and not isinstance(value, list | tuple):
        value = as_params(value, name)
    elif hasattr(value, "to_numpy"):
        value = value.to_numpy()
    if isinstance(value, Mapping):
        for values in itertools.product(*(combinations(each, key) for key, each in value.items())):
            yield dict(zip(value, values, strict=True))
    elif isinstance(value, list | tuple | range | np.ndarray):
        if not len(value):
            raise SvjaxError(f"{name} is an empty list. Give at least one value.")
        for each in value:
            yield from combinations(each, name)
    else:
        yield value
