"""Laws of the return's error, each with mean 0 and variance 1."""

from svjax.models.laws.base import Law
from svjax.models.laws.normal import Normal
from svjax.models.laws.student import StudentT

LAWS: dict[str, Law] = {law.name: law for law in (Normal(), StudentT())}
