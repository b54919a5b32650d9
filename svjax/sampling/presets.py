"""Find each parameter's prior: as stated, or else in the chosen preset, or else in the default one."""

import functools
import re
from collections.abc import Collection, Mapping

from svjax import checks
from svjax.models.base import Part
from svjax.models.parameters import Parameter
from svjax.models.priors import Prior
from svjax.resources import shipped

DEFAULT = "stochvol"
_STRIDES = 10
"""The SD of the normal prior that a user's own parameter gets about its default."""


def preset_names() -> list[str]:
    return sorted(path.stem for path in (shipped("conf") / "prior").glob("*.yaml"))


def priors_for(parts: Collection[Part], preset: str, stated: Mapping[str, str]) -> dict[str, Prior]:
    """`parts` are a model and a law."""
    checks.known_keys(
        stated, (each.name for part in parts for each in part.parameters), "this fit", "estimator.priors."
    )
    priors = {}
    for part in parts:
        texts = {**_read(DEFAULT).get(part.name, {}), **_read(preset).get(part.name, {}), **stated}
        for each in part.parameters:
            # A preset's `phi_`, or else its `phi`, stands for phi_0 and phi_1.
            names = (each.name, each.name.rstrip("01"), re.sub("_[01]$", "", each.name))
            text = next((texts[name] for name in names if name in texts), _vague(each))
            priors[each.name] = Prior.parse(text, each, "estimator.priors.")
    return priors


def _vague(parameter: Parameter) -> str:
    return f"normal({parameter.default}, {_STRIDES * parameter.stride})"


@functools.cache
def _read(preset: str) -> dict[str, dict[str, str]]:
    import yaml

    return yaml.safe_load((shipped("conf") / "prior" / f"{preset}.yaml").read_text(encoding="utf-8"))
