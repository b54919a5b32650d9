"""How well a fit recovers the volatility that generated its series."""

import numpy as np

from svjax.filters.smoothing import MEDIAN
from svjax.inference.method import Method
from svjax.models.simulation import Paths

PATH_COLUMNS = ("path_rmse_predicted", "path_rmse_filtered", "path_rmse_smoothed")


def path_errors(method: Method, values: np.ndarray, paths: Paths, first: int) -> np.ndarray:
    """The RMSE over the days of each estimate of the log-variance, for the lanes from `first` on."""
    # A lone fit stays alone, and any other number fills the block, so that two shapes are compiled at most.
    rows = np.arange(1 if len(values) == 1 else paths.returns.shape[1]) % len(values)
    returns, truth = (np.asarray(each)[:, first + rows] for each in paths)
    estimates = method.log_variance(MEDIAN, values[rows], returns)
    return np.stack([np.sqrt(np.mean((np.asarray(each)[0] - truth) ** 2, 0)) for each in estimates], 1)[: len(values)]
