"""The folder of compiled programs. Loading one runs its code, so only the user's own files are read."""

import os
import stat
import tempfile
from contextlib import suppress
from pathlib import Path

PROGRAM_CACHE = "SVJAX_PROGRAM_CACHE"
"""The variable by which the command names that folder. A library call keeps no programs."""


def is_private(folder: Path) -> bool:
    """Whether the folder is there, or could be made, and only this user can write in it."""
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        return _is_own(folder.stat())
    except OSError:
        return False


def read(path: Path) -> bytes | None:
    """None if it is not there, or if another user could have written it."""
    with suppress(OSError), path.open("rb") as file:
        if _is_own(os.fstat(file.fileno())) and _is_own(path.parent.stat()):
            return file.read()
    return None


def write(path: Path, content: bytes) -> None:
    """Whole or not at all. A full or read-only disk only costs time."""
    with suppress(OSError):
        # A random name, since jobs on other hosts share the folder and may have this one's process id.
        descriptor, scratch = tempfile.mkstemp(".tmp", ".", path.parent)
        try:
            with os.fdopen(descriptor, "wb") as file:
                file.write(content)
            Path(scratch).replace(path)
        finally:
            Path(scratch).unlink(missing_ok=True)


def _is_own(facts: os.stat_result) -> bool:
    if not hasattr(os, "geteuid"):  # Windows, whose home folders are private
        return True
    return facts.st_uid == os.geteuid() and not facts.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
