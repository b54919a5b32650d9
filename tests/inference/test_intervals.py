import numpy as np
import pytest

from svjax.models.intervals import confidence_interval
from svjax.models.laws import LAWS
from svjax.models.sv import ALPHA, PHI, RHO, SIGMA


@pytest.mark.parametrize(
    ("parameter", "value"), [(PHI, 0.99), (PHI, -0.9), (SIGMA, 0.05), (RHO, -0.9), (LAWS["t"].parameters[0], 2.3)]
)
def test_intervals_stay_in_range_and_are_walds_when_short(parameter, value):
    values, se = {parameter.name: np.array([value, value])}, {parameter.name: np.array([0.2, 1e-6])}
    low, high = confidence_interval(parameter, values, se, 1000, 0.95)
    assert parameter.allowed[0] < low[0] < value < high[0] < parameter.allowed[1]
    assert (value - low[1], high[1] - value) == pytest.approx((1.96e-6, 1.96e-6), rel=1e-3)


def test_the_levels_interval_widens_as_phi_nears_one_unless_phi_is_fixed():
    values = {"alpha": np.zeros(3), "phi": np.array([0, 0.99, 0.99])}
    se = {"alpha": np.ones(3), "phi": np.array([0.01, 0.01, np.nan])}
    assert confidence_interval(ALPHA, values, se, 2000, 0.95)[1] == pytest.approx([1.965, 2.571, 1.96], abs=1e-3)
