"""Try a user's model or law before it is used, and say what is wrong in the terms in which they wrote it.

`require_*` only trace, and refuse what cannot run. Each asks only for the methods that its job calls.
`warn_of_doubts` computes, and warns of what runs and is probably wrong.
"""

import functools
import inspect
import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from typing import Any, NoReturn

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from svjax import checks
from svjax.exceptions import SvjaxError, warn
from svjax.models.base import Model, Part
from svjax.models.laws import Law, StandardNormal
from svjax.models.laws.own import OwnLaw
from svjax.models.own_observation import OwnObservation, StateSpaceModel
from svjax.models.returns import ReturnModel
from svjax.models.state_space import StateSpace
from svjax.runtime.compiling import own_settings

_LANES, _DAYS, _DRAWS = 3, 200, 20_000
_TOLERANCE = 0.01
_FURTHEST = 2.7 / math.sqrt(_DRAWS)
"""Kolmogorov's distance, beyond which a right law falls once in a million times."""
_FROZEN = (
    "gives the same draws for every key, as np.random does here, so a simulation is wrong. Use jax.random and the key."
)
_KNOTS = np.linspace(-18, 18, 7201)
_ARGUMENTS = {
    "coefficients": "params",
    "level": "values",
    "stationary": "values",
    "next_mean": "values, h, error",
    "next_variance": "values",
    "start": "returns",
    "first_state": "values",
    "transition": "values, h, y",
    "pull": "values, x",
}
_OF_A_LAW = {"sample": "key, params, days", "log_density": "values, x"}
_OF_A_STATE_SPACE = {"sample": "key, values, h", "log_density": "values, h, y"}


def require_likelihood(model: StateSpace, law: Law | None) -> None:
    _require(model, law or StandardNormal(), "likelihood")


def require_draws(model: StateSpace, law: Law) -> None:
    _require(model, law, "draws")


@functools.lru_cache(maxsize=64)
def require_start(model: StateSpace) -> None:
    if (part := _written(model)) is not None:

        def start(series: Array) -> None:
            found = _call(part, "start", series)
            if not isinstance(found, Mapping):
                _refuse(part, "start", f"gave {_described(found)}. Give a dict of starting values by name")
            for name in {each.name for each in part.parameters} & set(found):
                _one_each(part, "start", found[name], series.shape[1:2])

        _trace(start, np.ones((_DAYS, _LANES, *[2] * model.measured)))


def require_missing_days(model: StateSpace) -> None:
    if own := model.structure(OwnObservation):
        params: Any = _defaults(model, StandardNormal())
        with own_settings():
            unseen = own.unseen(own.coefficients(params), jnp.zeros(_LANES))
        if not np.isfinite([unseen.mean, unseen.noise_variance]).all():
            _refuse(
                own.written, "transition", "is NaN on a missing day, where y is NaN. Use jnp.where(jnp.isnan(y), ...)"
            )


def warn_of_doubts(model: StateSpace, law: Law | None) -> None:
    for doubt in _doubts(model, law or StandardNormal()):
        warn(doubt)


@functools.lru_cache(maxsize=64)
def _require(model: StateSpace, law: Law, job: str) -> None:
    if model.has(OwnObservation) and law != StandardNormal():
        raise SvjaxError(f"{model.name} has an observation law of its own, so it takes no errors. Leave errors out.")
    params = _defaults(model, law)
    if (part := _written(model)) is not None:
        _trace(functools.partial(_model_results, part, job), params, *np.zeros((2, _LANES)))
    if isinstance(law, OwnLaw) and job == "draws":
        _trace(functools.partial(_law_draws, law.written, _DAYS), params)
    elif isinstance(law, OwnLaw):
        _trace(functools.partial(_law_results, law.written), params, np.zeros(_LANES))


def _written(model: StateSpace) -> Part | None:
    if own := model.structure(OwnObservation):
        return own.written
    return returns.volatility if model.origin and (returns := model.structure(ReturnModel)) else None


def _defaults(model: StateSpace, law: Law) -> dict[str, np.ndarray]:
    return {each.name: np.full(_LANES, float(each.default)) for each in model.parameters + law.parameters}


def _trace(function: Callable[..., Any], *arguments: Any) -> None:
    with own_settings():
        jax.eval_shape(function, *arguments)


def _model_results(part: Any, job: str, params: Mapping[str, Array], h: Array, other: Array) -> dict[str, Array]:
    """By what a message calls each. `other` is the error, or the observation."""
    values = _values(part, params)

    def one(method: str, *arguments: Any) -> Array:
        return _one_each(part, method, _call(part, method, values, *arguments), h.shape)

    def pair(method: str, *arguments: Any) -> dict[str, Array]:
        found = _call(part, method, values, *arguments)
        if not isinstance(found, tuple | list) or len(found) != 2:
            _refuse(part, method, f"gave {_described(found)}. Give two values, a mean and a variance")
        mean, variance = (_one_each(part, method, each, h.shape) for each in found)
        return {f"the mean of {method}": mean, f"the variance of {method}": variance}

    if isinstance(part, Model):
        steps = {"next_mean": one("next_mean", h, other), "next_variance": one("next_variance")}
        return {"level": one("level"), **pair("stationary"), **steps}
    if job != "likelihood":

        def sample(key: Array, values: Any, h: Array) -> Array:
            return _one_each(part, "sample", _call(part, "sample", key, values, h), ())

        other = jax.vmap(sample)(jax.random.split(jax.random.key(0), len(h)), values, h).astype(h.dtype)
    found = {"sample": other, **pair("first_state"), **pair("transition", h, other)}
    return found if job == "draws" else found | {"log_density": one("log_density", h, other)}


def _law_results(law: Law, params: Mapping[str, Array], x: Array) -> Array:
    values = _values(law, params)
    log_density = _call(law, "log_density", values, x)
    if getattr(log_density, "shape", None) != x.shape:
        _refuse(
            law, "log_density", f"gave {_described(log_density)} for an x of the shape {x.shape}. Give one for each"
        )
    _one_each(law, "pull", _call(law, "pull", values, x), x.shape)
    return log_density


def _law_draws(law: Law, days: int, params: Mapping[str, Array], seed: Any = 0) -> Array:
    draws = _call(law, "sample", jax.random.key(seed), {name: value[0] for name, value in params.items()}, days)
    if getattr(draws, "shape", None) != (days,):
        _refuse(law, "sample", f"gave {_described(draws)} for days={days}. Give an array of the shape (days,)")
    return draws


def _values(part: Part, params: Mapping[str, Array]) -> Any:
    values = _call(part, "coefficients", params)
    if values is None or not all(hasattr(each, "dtype") for each in jax.tree.leaves(values)):
        _refuse(part, "coefficients", "must give a dict of arrays made from params. Keep constants as attributes")
    return values


def _call(part: Part, method: str, *arguments: Any) -> Any:
    function = getattr(part, method)
    try:
        with suppress(ValueError):  # it has no signature to read
            inspect.signature(function).bind(*arguments)
    except TypeError:
        names = _ARGUMENTS | (_OF_A_STATE_SPACE if isinstance(part, StateSpaceModel) else _OF_A_LAW)
        _refuse(part, method, f"has the wrong arguments. Write def {method}(self, {names[method]})")
    try:
        return function(*arguments)
    except SvjaxError:
        raise
    except Exception as error:
        _refuse(part, method, _explained(part, function, error))


def _explained(part: Part, function: Any, error: Exception) -> str:
    where, trace = "", error.__traceback__
    while trace := trace and trace.tb_next:
        if trace.tb_frame.f_globals.get("__name__") == getattr(function, "__module__", None):
            where = f" on line {trace.tb_lineno}"
    if isinstance(error, jax.errors.TracerBoolConversionError) or "truth value" in str(error):
        return f"branches on an array{where}. In place of if, max or min, use jnp.where, jnp.maximum or jnp.minimum"
    if isinstance(error, jax.errors.TracerArrayConversionError | jax.errors.ConcretizationTypeError):
        return f"gives a JAX array to NumPy, SciPy, math or float{where}. Use jax.numpy, jax.scipy and jax.random there"
    if isinstance(error, KeyError):
        names = ", ".join(each.name for each in part.parameters) or "none"
        return f"asks for {error}{where}, which it was not given. Its parameters are {names}"
    return f"raised {type(error).__name__}{where}: {str(error).partition(chr(10))[0].rstrip('.')}"


def _one_each(part: Part, method: str, found: Any, shape: tuple[int, ...]) -> Array:
    is_number = isinstance(found, int | float) or hasattr(found, "dtype")
    if not is_number or np.shape(found) not in ((), (1,) * len(shape), shape):
        wanted = f"one number for each entry, the shape {shape}" if shape else "one number"
        _refuse(part, method, f"gave {_described(found)}. Give {wanted}")
    return jnp.broadcast_to(found, shape)


def _described(found: Any) -> str:
    if found is None:
        return "None (is a return missing?)"
    return f"an array of the shape {found.shape}" if hasattr(found, "shape") else f"a {type(found).__name__}"


def _refuse(part: Part, method: str, complaint: str) -> NoReturn:
    raise SvjaxError(f"{type(part).__name__}.{method} {complaint}.") from None


@functools.lru_cache(maxsize=64)
def _doubts(model: StateSpace, law: Law) -> tuple[str, ...]:
    found: list[str] = []
    with own_settings(), jax.default_device(jax.devices("cpu")[0]):
        # A method that cannot run is refused by the job that needs it.
        part, params = _written(model), _defaults(model, law)
        searches = [] if part is None else [_doubts_of_a_model(part, params), _doubts_of_a_start(part, model.measured)]
        searches += [_doubts_of_observations(part, params)] if isinstance(part, StateSpaceModel) else []
        searches += [_doubts_of_a_law(law.written, params)] if isinstance(law, OwnLaw) else []
        for search in searches:
            with suppress(SvjaxError):
                found.extend(search)
    return tuple(found)


def _doubts_of_a_model(part: Part, params: dict[str, np.ndarray]) -> Iterator[str]:
    run, name = jax.jit(functools.partial(_model_results, part, "both")), type(part).__name__
    h, error = np.array([0.0, -0.7, 0.9]), np.array([0.3, 1.5, -2.0])
    results = jax.device_get(run(params, h, error))
    # With the last lane changed, the first must stay as it was.
    last = np.arange(_LANES) == _LANES - 1
    changed = jax.device_get(
        run({key: each * (1 - 0.01 * last) for key, each in params.items()}, h + last, error + last)
    )
    for what, values in results.items():
        if not np.isfinite(values).all():
            yield f"In {name}, {what} is not finite at the parameters' defaults. Check the formula and the defaults."
        elif "variance" in what and (values < 0).any():
            yield f"In {name}, {what} is {values.min():.3g} at the parameters' defaults. A variance is never negative."
        elif not np.isclose(values[0], changed[what][0], rtol=1e-9, atol=0):
            yield f"In {name}, {what} mixes the entries of its arrays, which are different series. Use no sum or mean."


def _doubts_of_a_start(part: Any, measured: bool) -> Iterator[str]:
    if type(part).start in (Model.start, StateSpaceModel.start):
        return
    series = np.random.default_rng(0).lognormal(size=(_DAYS, _LANES, *[2] * measured))
    # Only a start that no series changes can be judged without the user's own.
    run = jax.jit(lambda series: jax.tree.map(jnp.asarray, _call(part, "start", series)))
    first, second, known = run(series), run(2 * series[::-1] ** 2), {each.name: each for each in part.parameters}
    for name, value in first.items() if isinstance(first, Mapping) else ():
        if name not in known:
            if hint := checks.suggestion(name, set(known) - set(first)):
                yield f"{type(part).__name__}.start gives {name}, which is no parameter, and is ignored.{hint}"
        elif np.array_equal(value, second[name]):
            try:
                known[name].check(float(np.ravel(value)[0]), f"In {type(part).__name__}.start, ")
            except SvjaxError as error:
                yield f"{error} A fit starts on the edge, where it may fail."


def _doubts_of_observations(part: StateSpaceModel, params: dict[str, np.ndarray]) -> Iterator[str]:
    """At the first state's mean. The law may be of whole numbers or have a density."""
    name, first = type(part).__name__, {key: each[0] for key, each in params.items()}

    def setting() -> tuple[Any, Array]:
        values = _values(part, jax.tree.map(jnp.asarray, first))
        return values, jnp.asarray(_call(part, "first_state", values)[0], float)

    _trace(functools.partial(_model_results, part, "both"), params, *np.zeros((2, _LANES)))
    keys = jax.random.split(jax.random.key(0), _DRAWS)
    draws = np.sort(np.asarray(jax.jit(jax.vmap(lambda key: part.sample(key, *setting())))(keys), float))
    y, counts = np.unique(draws, return_counts=True)
    if len(y) == 1:
        yield f"{name}.sample {_FROZEN}"
        return
    whole = (y % 1 == 0).all() and np.ptp(y) < 1e6
    if not whole and counts.max() > 10:  # some values have a mass of their own, which no one rule can check
        return
    y = np.arange(y[0], y[-1] + 1) if whole else y
    masses = np.exp(jax.jit(jax.vmap(lambda y: part.log_density(*setting(), y)))(y)) * (1 if whole else np.gradient(y))
    if not np.abs(masses.cumsum() - np.searchsorted(draws, y, "right") / _DRAWS).max() < _FURTHEST + _TOLERANCE:
        yield (
            f"{name}.sample does not follow {name}.log_density, which has a mass of {masses.sum():.3g} over the range "
            "of the draws. Check the density's constant, and make the two agree."
        )


def _doubts_of_a_law(law: Law, params: dict[str, np.ndarray]) -> Iterator[str]:
    name, x = type(law).__name__, 0.05 * np.sinh(_KNOTS)
    log_density = np.asarray(jax.jit(functools.partial(_law_results, law))(params, np.tile(x[:, None], _LANES)))[:, 0]
    if len(undefined := x[np.isnan(log_density) & (np.abs(x) < 50)]):
        yield f"{name}.log_density is NaN at x={min(undefined, key=abs):.3g}. Check the formula."
        return
    masses = np.nan_to_num(np.exp(log_density), posinf=0) * np.gradient(x)
    if abs((mass := masses.sum()) - 1) > _TOLERANCE / 10:
        yield f"The density of {name} integrates to {mass:.4g}, not 1, so its log-likelihood is off. Mend its constant."
    if not mass > 0:
        return
    mean = masses @ x / mass
    if abs(mean) > _TOLERANCE:
        yield f"The density of {name} has the mean {mean:.3g}, and svjax assumes 0. Subtract it from the errors."
    if abs((variance := masses @ (x - mean) ** 2 / mass) - 1) > 2 * _TOLERANCE:
        yield (
            f"The density of {name} has the variance {variance:.3g}, and svjax assumes 1, so volatilities are off. "
            f"Divide the errors by {math.sqrt(variance):.4g}."
        )
    draw = jax.jit(functools.partial(_law_draws, law, _DRAWS))
    if np.array_equal(draws := np.sort(draw(params, 0)), np.sort(draw(params, 1))):
        yield f"{name}.sample {_FROZEN}"
    shares = np.interp(draws, x, (masses.cumsum() - masses / 2) / mass)
    if not np.abs(shares - (np.arange(_DRAWS) + 0.5) / _DRAWS).max() < _FURTHEST:
        yield (
            f"{name}.sample does not follow {name}.log_density: its draws have the mean {draws.mean():.3g} and the "
            f"variance {draws.var():.3g}. Make the two agree."
        )
