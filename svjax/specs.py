"""Turn what a user writes for a model, an error law or an estimator into the checked object.

Each is a name, or a mapping of `name` and settings, the same in Python and in a config.
"""

import re
from collections.abc import Iterable, Mapping
from dataclasses import fields
from typing import Any, TypeAlias

from svjax import checks
from svjax.exceptions import SvjaxError
from svjax.filters.base import Filter
from svjax.inference.estimators import ESTIMATORS, Estimator
from svjax.models.laws import LAWS, Law
from svjax.models.parameters import Parameter
from svjax.models.sv import MODELS, StochasticVolatility

Spec: TypeAlias = str | Mapping[str, Any]

PRECISIONS = ("float32", "float64")


def as_mapping(spec: Spec) -> dict[str, Any]:
    return dict(spec) if isinstance(spec, Mapping) else {"name": spec}


def _split(spec: Spec) -> tuple[Any, dict[str, Any]]:
    settings = as_mapping(spec)
    return settings.pop("name", None), settings


def checked_values(
    values: Mapping[str, Any], parameters: Iterable[Parameter], owner: str, prefix: str = ""
) -> dict[str, float]:
    by_name = {parameter.name: parameter for parameter in parameters}
    checks.known_keys(values, by_name, owner, prefix)
    return {name: by_name[name].check(value, prefix) for name, value in values.items() if value is not None}


def model_from(spec: Spec) -> tuple[StochasticVolatility, dict[str, float]]:
    """The model, and the parameter values that `spec` states."""
    name, values = _split(spec)
    model = MODELS[checks.one_of("model", name, MODELS)]
    return model, checked_values(values, model.parameters, f"model {name}", "model.")


def law_from(spec: Spec, setting: str = "errors") -> tuple[Law, dict[str, float]]:
    """The error law, and the shape values that `spec` states."""
    name, values = _split(spec)
    if short := re.fullmatch(r"t(\d+(?:\.\d+)?)", str(name)):
        name, values = "t", {"nu": float(short[1]), **values}
    checks.one_of(setting, name, (*LAWS, "t5"))
    return LAWS[name], checked_values(values, LAWS[name].parameters, f"the {name} law", f"{setting}.")


def estimator_from(spec: Spec) -> Estimator:
    name, options = _split(spec)
    kind = ESTIMATORS[checks.one_of("estimator", name, ESTIMATORS)]
    checks.known_keys(options, (field.name for field in fields(kind)), f"estimator {name}", "estimator.")
    fixed = options.get("fixed") or {}
    if not isinstance(fixed, Mapping):
        raise SvjaxError(f"estimator.fixed={fixed} is not allowed: give values by name, as estimator.fixed.phi=0.98.")
    return kind(**{**options, "fixed": tuple(sorted(fixed.items()))})


def fixed_values(fixed: Mapping[str, Any], filter: Filter) -> tuple[tuple[str, float], ...]:
    values = checked_values(fixed, filter.parameters, "this fit", "estimator.fixed.")
    if len(values) == len(filter.parameters):
        raise SvjaxError("Every parameter is fixed, so there is nothing to fit: free one, or use svjax.loglik.")
    return tuple(sorted(values.items()))
