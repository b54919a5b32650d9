"""The method that a user's model, estimator and law make for real returns."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from svjax import checks, specs
from svjax.exceptions import SvjaxError, SvjaxWarning
from svjax.inference.estimators import Direct, Estimator, LawEstimator
from svjax.inference.method import Method
from svjax.models.base import Model
from svjax.models.garch import Garch
from svjax.models.long_memory import LongMemory
from svjax.models.threshold import Threshold
from svjax.sampling.estimators import Bayesian
from svjax.specs import Spec


def choose_method(model_spec: Spec, estimator_spec: Spec, errors: Spec, precision: str) -> tuple[Estimator, Method]:
    """Values that the model or the law states are held fixed."""
    model, stated = specs.model_from(model_spec)
    law, shape = specs.law_from(errors)
    estimator = specs.estimator_for(model, estimator_spec)
    if not isinstance(estimator, Estimator):
        raise SvjaxError(f"The estimator {estimator.name} is for studies. On one series, call its estimate method.")
    if not isinstance(estimator, LawEstimator):
        if law.parameters:
            message = f"{estimator.name} estimates the errors' law itself, so errors={law.name} has no effect."
            warnings.warn(message, SvjaxWarning, 4)
    elif estimator.errors is None:
        stated |= shape
    held = {**_held_by_custom(model, estimator), **stated}
    return estimator, estimator.method(
        model, law, held, checks.one_of("precision", precision, specs.PRECISIONS), in_study=False
    )


def _held_by_custom(model: Model, estimator: Estimator) -> Mapping[str, float]:
    return model.held if isinstance(model, Garch) and not isinstance(estimator, Bayesian) else {}


def model_title(model: Model) -> str:
    return " ".join(
        [model.name, *(f"{name}={value}" for name, value in model.options.items() if value != model.choices[name][0])]
    )


def default_estimator(model_spec: Spec, several: bool) -> str:
    """The exact one, where it can be had at a fair price. A regime's shock is often too small for any grid."""
    model = specs.model_from(model_spec)[0]
    return "quadrature" if several or isinstance(model, LongMemory | Threshold) else "grid"


def warn_of_cautions(model: Model, values: Mapping[str, Any], stacklevel: int = 4) -> None:
    """`values` are the estimates of one fit or of many."""
    for message, holds in model.cautions(values).items():
        if np.any(holds):
            share = f"In {np.sum(holds):,} of {np.size(holds):,} fits of {model_title(model)}: " * (np.size(holds) > 1)
            warnings.warn(share + message, SvjaxWarning, stacklevel)


def method_title(estimator: Estimator, method: Method) -> str:
    """Short, and different for methods that can forecast differently."""
    model = method.likelihood.filter.model
    options = {
        name: value for name, value in estimator.stated_options().items() if name not in ("errors", "se", "fixed")
    }
    options = {name: getattr(estimator, name) for name in ("m",) if hasattr(estimator, name)} | options
    options |= dict(options.pop("priors", ()))
    fixed = {name: value for name, value in method.fixed if _held_by_custom(model, estimator).get(name) != value}
    words = [
        model_title(model),
        *([method.law.name] if method.law else []),
        *([] if isinstance(estimator, Direct) else [estimator.name]),
    ]
    return " ".join([*words, *(f"{name}={value}" for name, value in (options | fixed).items())])
