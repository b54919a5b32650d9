"""From where ascents ended to estimates: a second chance for failures, then standard errors."""

from dataclasses import replace

import numpy as np

from svjax.inference.ascent import SUCCESSES, Rules, Status
from svjax.inference.method import Fits, Method
from svjax.inference.optimizers import OPTIMIZERS
from svjax.inference.pool import Optima, Search, run_to_end
from svjax.inference.standard_errors import working_covariance
from svjax.models.parameters import SQUARE
from svjax.runtime.shapes import ArrayOrHost

SECOND_CHANCE = OPTIMIZERS["lbfgs"]


def finish(method: Method, search: Search, rules: Rules, optima: Optima, returns: ArrayOrHost) -> Fits:
    """`returns` is the block that `search` ran on."""
    retried = ~np.isin(optima.status, SUCCESSES)
    if retried.any():
        _retry(search, rules, optima, np.flatnonzero(retried), np.asarray(returns))

    def gradient_at(x: np.ndarray) -> np.ndarray:
        return run_to_end(search, rules._replace(max_passes=np.int32(1)), returns.shape[1], x, returns).gradient

    regular = np.array([each.scale is SQUARE and each in method.estimated for each in method.parameters])
    covariance = working_covariance(method.se, search.precision, optima, rules, regular, gradient_at)
    covariance[~np.isin(optima.status, SUCCESSES)] = np.nan
    values, se = np.empty_like(optima.x), np.sqrt(np.diagonal(covariance, 0, 1, 2))
    for k, parameter in enumerate(method.parameters):
        # A fixed value is reported as given, not as rounded by the working scale.
        values[:, k] = dict(method.fixed).get(parameter.name, parameter.scale.to_value(optima.x[:, k]))
        se[:, k] *= np.abs(parameter.scale.slope(values[:, k]))
    unevaluated = optima.status == Status.NON_FINITE
    values[unevaluated] = np.nan
    loglik = np.where(unevaluated, np.nan, optima.loglik)
    return Fits(optima.status, optima.passes, retried, loglik, np.full_like(loglik, np.nan), values, se)


def second_chance(search: Search) -> Search:
    return replace(search, optimizer=SECOND_CHANCE, tile=1, devices=1, precision="float64")


def _retry(search: Search, rules: Rules, optima: Optima, failed: np.ndarray, returns: np.ndarray) -> None:
    """Go on from where the failed fits ended, in float64 and by another optimiser, one at a time."""
    rules = rules._replace(max_passes=np.int32(SECOND_CHANCE.max_passes))
    second = run_to_end(second_chance(search), rules, 1, optima.x[failed], returns[:, failed])
    optima.put(failed, second._replace(passes=second.passes + optima.passes[failed]))
