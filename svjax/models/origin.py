"""Tell users' parts apart by their content, so that no two share a compiled program or a stored result."""

import copy
import functools
import hashlib
import inspect
import re
import sys
import types
from collections.abc import Iterator, Mapping
from numbers import Number
from typing import Any, NamedTuple, TypeVar

import numpy as np

from svjax.models.parameters import Parameter

Kind = TypeVar("Kind")


class Origin(NamedTuple):
    """A user's part at the time that it was given."""

    kind: type
    content: str
    """Of its attributes and those of its classes."""
    code: str
    """Of its class's source and its attributes as printed. Stored results are named by it."""
    data: str | None
    """Of what printing can hide, such as the middle of a long array. None if it holds nothing of the kind."""

    @classmethod
    def of(cls, part: Any) -> "Origin":
        try:
            source = inspect.getsource(type(part))
        except (OSError, TypeError):  # typed into an interpreter
            source = type(part).__qualname__
        shared = _class_attributes(type(part))
        # A class's other attributes are left out, as they may be a cache or a counter.
        hidden = {name: value for name, value in shared.items() if _is_array(value)}
        hidden |= {name: value for name, value in vars(part).items() if not _prints_whole(value)}
        code = _hashed(f"{source}{_printed(vars(part))}".encode())
        return cls(type(part), digest(shared | vars(part)), code, digest(hidden) if hidden else None)


def snapshot(part: Kind) -> Kind:
    """Programs are traced later, and must not see what the user has changed by then."""
    try:
        return copy.deepcopy(part)
    except Exception:  # it holds a lock or a file, say
        return copy.copy(part)


def digest(value: Any) -> str:
    return _hashed(b"\0".join(_pieces(value, ())))


def _hashed(content: bytes) -> str:
    return hashlib.blake2b(content, digest_size=6).hexdigest()


def _printed(value: Any) -> str:
    return re.sub("0x[0-9a-f]+", "", repr(value))  # addresses differ from run to run


def _class_attributes(kind: type) -> dict[str, Any]:
    own = [each for each in reversed(kind.__mro__[:-1]) if each.__module__.partition(".")[0] not in ("svjax", "abc")]
    found = {name: value for each in own for name, value in vars(each).items()}
    return {name: value for name, value in found.items() if not name.startswith(("__", "_abc"))}


def _is_array(value: Any) -> bool:
    return hasattr(type(value), "__array__") and not isinstance(value, np.generic)


def _prints_whole(value: Any) -> bool:
    if isinstance(value, tuple | list | dict):
        return all(map(_prints_whole, value.values() if isinstance(value, dict) else value))
    return isinstance(value, str | bytes | Number | np.generic | Parameter | None)


def _pieces(value: Any, within: tuple[int, ...]) -> Iterator[bytes]:
    yield type(value).__qualname__.encode()
    if id(value) in within:
        return
    if _is_array(value) and (array := np.asarray(value)).dtype != object:
        yield f"{array.dtype}{array.shape}".encode() + array.tobytes()
    if (inner := _inside(value)) is None:
        yield _printed(value).encode()
    else:
        for each in inner:
            yield from _pieces(each, (*within, id(value)))
        yield b")"


def _inside(value: Any) -> list[Any] | None:
    """The values that it is made of, or None if it prints as what it is."""
    if isinstance(value, str | bytes | Number | Parameter | type | types.ModuleType):
        return None
    if isinstance(value, Mapping):
        return [each for pair in value.items() for each in pair]
    if isinstance(value, set | frozenset):
        return sorted(map(digest, value))
    if isinstance(value, tuple | list):
        return list(value)
    if _is_array(value):
        labels = list(value.axes) if hasattr(value, "iloc") else []
        return labels + (np.ravel(value).tolist() if np.asarray(value).dtype == object else [])
    if isinstance(value, types.FunctionType):
        cells = [each.cell_contents for each in value.__closure__ or () if each != types.CellType()]
        return [value.__code__, value.__defaults__, value.__kwdefaults__, cells]
    if isinstance(value, types.CodeType):
        return [value.co_code, value.co_consts, value.co_names]
    if isinstance(value, types.MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, functools.partial):
        return [value.func, value.args, value.keywords]
    if hasattr(value, "__wrapped__"):
        return [value.__wrapped__]
    standard = type(value).__module__.partition(".")[0] in sys.stdlib_module_names
    if hasattr(value, "__dict__") and (not standard or isinstance(value, types.SimpleNamespace)):
        return [vars(value)]
    return None
