import jax
import numpy as np

from svjax.runtime.draws import standard_normals


def test_normals_are_those_of_jax():
    key = jax.random.key(20231)
    np.testing.assert_allclose(standard_normals(key, (3, 500)), jax.random.normal(key, (3, 500)), rtol=1e-6)
