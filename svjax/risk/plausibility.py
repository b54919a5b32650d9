"""Whether a forecast can be right, to judge by the size of the returns before it."""

from collections.abc import Sequence

import numpy as np

from svjax.risk.measures import Risk

IMPLAUSIBLE, TOO_FEW = "implausible", "too_few_returns"
"""The status of a day whose forecast is not, and of a window with too little in it to fit."""
FEWEST_MOVES = 15
_RECENT = 20
_LEAST, _MOST = 0.1, 100
"""Of the typical return, and of the largest. These bounds are for degenerate fits, and no sound one comes near them."""


def is_plausible(risk: Risk, levels: Sequence[float], returns: np.ndarray) -> np.ndarray:
    """For each lane of `returns`, which is NaN where there is none, and that column of `risk`."""
    sizes = np.abs(returns)
    moved = sizes > 0
    recent = moved & (np.cumsum(moved[::-1], 0)[::-1] <= _RECENT)
    with np.errstate(invalid="ignore", divide="ignore"):
        logs = np.log(np.where(moved, sizes, 1))
        typical = np.exp(np.minimum(logs.sum(0) / moved.sum(0), (logs * recent).sum(0) / recent.sum(0)))
    in_the_tails = np.vstack([risk.var, risk.es])[np.tile(np.abs(np.array(levels) - 50) >= 40, 2)]
    smallest = np.minimum(risk.volatility, np.abs(in_the_tails).min(0, initial=np.inf))
    largest = np.abs(np.vstack(risk)).max(0)
    return (smallest > _LEAST * typical) & (largest < _MOST * np.where(moved, sizes, 0).max(0))
