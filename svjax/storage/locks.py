"""A lock among jobs on any hosts that share a folder.

It is a file that only one can create. `flock` is refused on some Lustre and NFS mounts, and on others holds only
within a node. The holder keeps touching the file, so that the lock of a job that was killed can be broken.
"""

import os
import platform
import threading
import time
from contextlib import suppress
from pathlib import Path

_TOUCH_SECONDS, _STALE_SECONDS, _POLL_SECONDS = 2.0, 90.0, 0.1
"""NFS may show an old time of change for a minute."""


class Lock:
    def __init__(self, path: Path) -> None:
        self._path, self._released = path, threading.Event()
        self._owner = f"{platform.node()} {os.getpid()} {os.urandom(6).hex()}"
        self._seen: tuple[object, float] = None, 0.0

    def try_to_take(self) -> bool:
        try:
            with self._path.open("x", encoding="utf-8") as file:
                file.write(self._owner)
        except FileExistsError:
            self._break_if_abandoned()
            return False
        threading.Thread(target=self._keep_touching, daemon=True).start()
        return True

    def take(self) -> None:
        while not self.try_to_take():
            time.sleep(_POLL_SECONDS)

    def release(self) -> None:
        self._released.set()
        self._remove_if(self._owner)

    def _keep_touching(self) -> None:
        while not self._released.wait(_TOUCH_SECONDS):
            with suppress(OSError):
                os.utime(self._path)

    def _break_if_abandoned(self) -> None:
        """By this host's clock alone, as the file server's may differ."""
        with suppress(OSError):
            owner = self._path.read_text(encoding="utf-8", errors="replace")
            if (state := (owner, self._path.stat().st_mtime_ns)) != self._seen[0]:
                self._seen = state, time.monotonic()
            if _has_ended(owner) or time.monotonic() - self._seen[1] > _STALE_SECONDS:
                self._remove_if(owner)

    def _remove_if(self, owner: str) -> None:
        with suppress(OSError):
            if self._path.read_text(encoding="utf-8", errors="replace") == owner:
                self._path.unlink()


def _has_ended(owner: str) -> bool:
    """Whether that was a process of this host, and is no more."""
    host, process, *_ = [*owner.split(), "", ""]
    return host == platform.node() and Path("/proc/self").exists() and not Path("/proc", process).exists()
