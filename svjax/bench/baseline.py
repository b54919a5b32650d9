"""The scalar baseline: a compiled filter, one series at a time, under BFGS with finite differences."""

import ctypes
import math
import os
import shlex
import subprocess
import tempfile
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from svjax.exceptions import SvjaxError


class BaselineFit(NamedTuple):
    loglik: float
    evaluations: int


class Baseline:
    def __init__(self) -> None:
        compiler = shlex.split(os.environ.get("CC", "cc"))
        with tempfile.TemporaryDirectory() as folder:
            library, source = Path(folder) / "baseline.so", Path(__file__).with_suffix(".c")
            try:
                subprocess.run([*compiler, "-O2", "-shared", "-fPIC", "-o", library, source, "-lm"], check=True)
            except (OSError, subprocess.CalledProcessError):
                raise SvjaxError(
                    f"The baseline could not be compiled with {compiler[0]}. Install gcc or clang, or set CC."
                ) from None
            self._filter = ctypes.CDLL(str(library)).mixture_loglik
        self._filter.argtypes = [ctypes.c_void_p] * 3 + [ctypes.c_int] * 2
        self._filter.restype = ctypes.c_double

    def fit(self, returns: np.ndarray, m: int, sign_lag: int) -> BaselineFit:
        """From the starting values of the paper's section 2.3."""
        loglik = self._bind(returns, m, sign_lag)
        start = [
            math.atanh(0.95),
            math.log(0.2),
            np.log(returns**2).mean(),
            0,
            *[-3] * (m - 1),
            *[math.log(2)] * m,
        ]
        # Per day, so that BFGS's first step and its tolerance are of a sensible size. On the sum it
        # takes twice the evaluations, which would flatter svjax.
        with warnings.catch_warnings(action="ignore"):
            result = minimize(lambda x: -loglik(x) / len(returns), start, method="BFGS")
        return BaselineFit(-result.fun * len(returns), result.nfev)

    def loglik(self, returns: np.ndarray, params: Mapping[str, float], m: int, sign_lag: int) -> float:
        x = [math.atanh(params["phi"]), math.log(params["sigma"]), params["alpha"], math.atanh(params["rho"])]
        x += [params[f"mu_{j}"] for j in range(2, m + 1)] + [math.log(params[f"s_{j}"]) for j in range(1, m + 1)]
        return self._bind(returns, m, sign_lag)(np.array(x))

    def _bind(self, returns: np.ndarray, m: int, sign_lag: int) -> Callable[[np.ndarray], float]:
        signs = np.where(returns >= 0, 1.0, -1.0)
        data = np.stack([np.log(returns**2), np.r_[0, signs[:-1]] if sign_lag else signs])
        addresses = [row.ctypes.data for row in data]
        return lambda x: self._filter(x.ctypes.data, *addresses, data.shape[1], m)
