"""Keep calls short, so that a fit that has ended soon reaches the disk."""

import math
import time

import numpy as np

from svjax.runtime.compiling import working_seconds

HOLD_SECONDS = 5.0
"""How long a call should last, and how long fits wait for the rest of their batch."""
ALL_TURNS = 1 << 30


class Pace:
    """How many turns of its loop a program may take in a call. Nothing that it computes depends on that."""

    def __init__(self, first: int, most: int = ALL_TURNS) -> None:
        self._turns, self._most, self._began = first, most, 0.0

    def begin(self) -> int:
        self._began = working_seconds()
        return self._turns

    def end(self, turns: int) -> None:
        """Say how many it took. The last turns of a batch have few lanes and are quick, so the limit grows slowly."""
        if turns:
            affordable = HOLD_SECONDS * turns / max(working_seconds() - self._began, 1e-6)
            self._turns = min(math.ceil(affordable), 4 * self._turns, self._most)


class Holding:
    """Lanes that have ended wait for the rest of their batch, since many are stored as cheaply as one. Not for long."""

    def __init__(self, lanes: int) -> None:
        self._held, self._since, self.unfinished = np.zeros(lanes, bool), math.inf, lanes

    def add(self, lanes: np.ndarray) -> None:
        if len(lanes):
            self._held[lanes], self._since = True, min(self._since, time.monotonic())
            self.unfinished -= len(lanes)

    def due(self, absence: float = 0) -> np.ndarray:
        """Those to hand over now, if the next chance is `absence` seconds away."""
        if self.unfinished and not time.monotonic() + absence - self._since > HOLD_SECONDS:
            return np.empty(0, int)
        lanes, self._since = np.flatnonzero(self._held), math.inf
        self._held[lanes] = False
        return lanes
