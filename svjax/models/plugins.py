"""A user's own model, law or estimator: an object, its class, or the text `file.py:Name` or `module:Name`."""

import functools
import hashlib
import importlib
import importlib.util
import inspect
import re
import sys
from collections.abc import Collection, Mapping
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

from svjax import checks
from svjax.exceptions import SvjaxError
from svjax.models.base import Part
from svjax.models.parameters import Parameter

Kind = TypeVar("Kind", bound=Part)


def is_reference(name: Any) -> bool:
    return isinstance(name, Part | type) or (isinstance(name, str) and ":" in name)


def load(
    reference: Any, kind: type[Kind], setting: str, taken: Collection[str], options: Mapping[str, Any] | None = None
) -> Kind:
    """`taken` are the names of svjax's own parts of that kind, and `options` go to the class."""
    found = find(reference, setting) if isinstance(reference, str) else reference
    if isinstance(found, type) and issubclass(found, kind):
        try:
            found = found(**(options or {}))
        except TypeError as error:
            raise SvjaxError(f"{setting}={as_text(reference)} cannot be made: {error}.") from None
    elif options:
        raise SvjaxError(
            f"{setting}={as_text(reference)} is an object, so it takes no settings. Name its class instead."
        )
    if not isinstance(found, kind):
        raise SvjaxError(
            f"{setting}={as_text(reference)} must be a subclass of svjax.{kind.__name__}, or an instance of one."
        )
    name = getattr(found, "name", None)
    if not isinstance(name, str) or not name.strip() or name in taken:
        raise SvjaxError(f"{setting}={as_text(reference)} needs a `name` attribute other than {', '.join(taken)}.")
    if not isinstance(found.parameters, tuple) or not all(isinstance(each, Parameter) for each in found.parameters):
        raise SvjaxError(f"The `parameters` of {setting}={as_text(reference)} must be a tuple of svjax.Parameter.")
    return found


def as_text(reference: Any) -> str:
    kind = reference if isinstance(reference, type) else type(reference)
    return reference if isinstance(reference, str) else f"{kind.__module__}:{kind.__qualname__}"


def fingerprint(part: object) -> str | None:
    """Of a user's class and attributes, so that a study never resumes under changed code. None for svjax's own."""
    if type(part).__module__.startswith("svjax."):
        return None
    try:
        source = inspect.getsource(type(part))
    except (OSError, TypeError):  # typed into an interpreter
        source = type(part).__qualname__
    attributes = re.sub("0x[0-9a-f]+", "", repr(vars(part)))  # addresses differ from run to run
    return hashlib.blake2b(f"{source}{attributes}".encode(), digest_size=6).hexdigest()


def find(reference: str, setting: str) -> Any:
    place, _, name = reference.rpartition(":")
    path = Path(place).expanduser().resolve()
    if place.endswith(".py") and not path.is_file():
        raise SvjaxError(f"{setting}={reference}, but there is no file {place}.")
    try:
        module = (
            _import_file(path, path.stat().st_mtime_ns) if place.endswith(".py") else importlib.import_module(place)
        )
    except SvjaxError:
        raise
    except Exception as error:
        raise SvjaxError(
            f"{setting}={reference}, but importing {place} raised {type(error).__name__}: {error}"
        ) from error
    if not hasattr(module, name):
        raise SvjaxError(f"{setting}={reference}, but {place} has no {name}.{checks.suggestion(name, vars(module))}")
    return getattr(module, name)


@functools.cache
def _import_file(path: Path, modified: int) -> ModuleType:
    spec = importlib.util.spec_from_file_location(f"_user_{len(sys.modules)}_{path.stem}", path)
    assert spec is not None and spec.loader is not None
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
