"""svjax's own models, by name."""

from svjax.models import garch, long_memory, realized, sv, threshold
from svjax.models.base import Model

MODELS: dict[str, Model] = {
    model.name: model
    for model in (sv.SV, sv.ASV, long_memory.LMSV, long_memory.ALMSV, realized.RSV, threshold.THSV, *garch.FAMILY)
}
