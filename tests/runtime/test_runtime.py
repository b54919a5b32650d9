import jax
import jax.numpy as jnp
import numpy as np

from svjax.runtime.draws import standard_normals
from svjax.runtime.graphs import call_sharing_work, dependencies


def test_normals_are_those_of_jax():
    key = jax.random.key(20231)
    np.testing.assert_allclose(standard_normals(key, (3, 500)), jax.random.normal(key, (3, 500)), rtol=1e-6)


def test_dependencies_follow_the_arithmetic():
    x = jnp.ones(2)
    found = dependencies(lambda a, b, c: (a * 2, jnp.exp(b) + a, jnp.zeros_like(c), c), x, x, x)
    assert found == [{0}, {0, 1}, set(), {2}]


def test_sharing_work_stores_values_and_changes_none():
    def function(x):
        shared = ((x * 3 + 1) * x - 2) * x + 5
        return {"a": shared * x, "b": jnp.where(x > 0, shared, -shared), "c": jax.nn.relu(shared)}

    x = jnp.array([-2.5, 0.0, 1e-30, 7.0, jnp.inf, jnp.nan])
    assert "optimization_barrier" in str(jax.make_jaxpr(lambda x: call_sharing_work(function, x))(x))
    jax.tree.map(np.testing.assert_array_equal, call_sharing_work(function, x), function(x))
