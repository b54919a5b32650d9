"""svjax's own models, by name."""

from svjax.models import garch, sv
from svjax.models.base import Model

MODELS: dict[str, Model] = {model.name: model for model in (sv.SV, sv.ASV, *garch.FAMILY)}
