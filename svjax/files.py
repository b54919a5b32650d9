"""Writing results so that none is lost: a file appears whole or not at all, and says what made it."""

import json
import math
import os
import platform
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from datetime import datetime
from importlib import metadata
from pathlib import Path
from typing import Any

import jax
import numpy as np

from svjax.exceptions import SvjaxError
from svjax.version import __version__

FORMAT_VERSION = 1


def provenance() -> dict[str, Any]:
    libraries = {name: metadata.version(name) for name in ("jax", "jaxlib", "numpy", "optax", "pandas")}
    return {
        "format_version": FORMAT_VERSION,
        "versions": {"svjax": __version__, "python": platform.python_version(), **libraries},
        "devices": [{"platform": device.platform, "kind": device.device_kind} for device in jax.devices()],
    }


def output_folder(out: str | os.PathLike[str] | None, label: str, will_write: Iterable[str]) -> Path:
    """Make the folder for a run and check, before any work, that writing there works and replaces nothing."""
    try:
        if out is None:
            Path("results").mkdir(exist_ok=True)
            return _new_folder(f"results/{label}_{datetime.now():%Y%m%d_%H%M%S}")
        folder = Path(out).expanduser()
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise SvjaxError(
            f"Cannot write to {out or 'results'}: {error.strerror}. Name another folder with out=DIR."
        ) from None
    for name in will_write:
        if (folder / name).exists():
            raise SvjaxError(
                f"{folder / name} exists and would be lost. Name another folder with out=DIR, or delete it."
            )
    return folder


def _new_folder(stem: str) -> Path:
    folder, attempt = Path(stem), 1
    while True:
        try:
            folder.mkdir()
            return folder
        except FileExistsError:
            attempt += 1
            folder = Path(f"{stem}_{attempt}")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A scratch path to write to, which becomes `path` if the block ends well."""
    scratch = path.with_name(f".{path.name}.{os.urandom(6).hex()}.tmp")
    try:
        yield scratch
        scratch.replace(path)
    except OSError as error:
        raise SvjaxError(f"Cannot write {path}: {error.strerror or error}.") from None
    finally:
        scratch.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    write_text(path, json.dumps(_plain(content), indent=2, allow_nan=False) + "\n")


def _plain(value: Any) -> Any:
    """`value` in JSON's own types. JSON has no NaN, so that becomes null."""
    if isinstance(value, Mapping):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [_plain(each) for each in value]
    if isinstance(value, np.generic):
        value = value.item()
    return None if isinstance(value, float) and not math.isfinite(value) else value
