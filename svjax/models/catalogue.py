"""svjax's own models, by name."""

from svjax.models import garch, long_memory, sv
from svjax.models.base import Model

MODELS: dict[str, Model] = {
    model.name: model for model in (sv.SV, sv.ASV, long_memory.LMSV, long_memory.ALMSV, *garch.FAMILY)
}
