import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from scipy import special

from targets import as_kernel, by_xla

ODD = [0.0, -0.0, np.inf, -np.inf, np.nan, 1, -1, 0.5, -0.5, 2, -2, 3, -3, 1e30, -1e30, 1e-30]


def whole_range(dtype, count=1 << 21):
    """Bit patterns spread over every exponent and both signs, and those next to where a formula changes."""
    bits, limits = np.dtype(f"u{np.dtype(dtype).itemsize}"), np.finfo(dtype)
    spread = np.random.default_rng(0).integers(0, np.iinfo(bits).max, count, bits)
    edges = np.array([1, 0.5**0.5, 2**0.5, 2**0.5 - 1, 1 - 0.5**0.5, 0.7, limits.tiny, limits.max], dtype)
    edges = np.r_[edges, np.abs(np.log(edges[-2:])), np.log(2) * np.arange(1, 20)].astype(dtype)
    near = (np.r_[edges, -edges].view(bits)[:, None] + np.arange(-200, 200).astype(bits)).ravel()
    moderate = np.random.default_rng(1).normal(size=count) * np.resize([1, 30, 300], count)
    x = np.r_[spread.view(dtype), near.view(dtype), moderate.astype(dtype)]
    return x[np.isfinite(x) & (np.abs(x) >= limits.tiny)]


@pytest.mark.skipif(np.finfo(np.longdouble).nmant < 60, reason="needs a long double to be the truth")
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(
    ("function", "truth", "ulps"),
    [
        (jnp.exp, np.exp, 2),
        (jnp.log, np.log, 1.5),
        (jnp.log1p, np.log1p, 2),
        (jnp.expm1, np.expm1, 3),
        (jnp.tanh, np.tanh, 4),
        (lambda x: 1 / x, np.reciprocal, 0.5),
        (lax.rsqrt, lambda x: 1 / np.sqrt(x), 1.5),
    ],
    ids=["exp", "log", "log1p", "expm1", "tanh", "reciprocal", "rsqrt"],
)
def test_errors_in_ulps_over_the_whole_range(function, truth, ulps, dtype):
    x, limits = whole_range(dtype), np.finfo(dtype)
    found = as_kernel(function, x)
    with np.errstate(all="ignore"):
        exact = truth(x.astype(np.longdouble))
        rounded = exact.astype(dtype)
        normal = np.isfinite(rounded) & (np.abs(exact) >= limits.tiny * (1 + 1e-5))
        errors = np.abs(found - exact)[normal] / np.spacing(np.minimum(np.abs(rounded[normal]), limits.max / 1.01))
    assert errors.max() <= ulps * 1.001, x[normal][errors.argmax()]
    np.testing.assert_array_equal(found[~np.isfinite(rounded)], rounded[~np.isfinite(rounded)])
    underflowed = np.isfinite(rounded) & ~normal & (exact != 0)
    assert (np.abs(found[underflowed]) <= 2 * limits.tiny).all()


OTHERS = {
    lax.erf: special.erf, lax.erfc: special.erfc, lax.lgamma: special.gammaln, lax.digamma: special.digamma,
    lax.logistic: special.expit, lax.sin: np.sin, lax.cos: np.cos, lax.tan: np.tan, lax.atan: np.arctan,
    lax.asin: np.arcsin, lax.acos: np.arccos, lax.sinh: np.sinh, lax.cosh: np.cosh, lax.asinh: np.arcsinh,
    lax.acosh: np.arccosh, lax.atanh: np.arctanh, lax.cbrt: np.cbrt, lax.exp2: np.exp2,
}  # fmt: skip


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float32, 1e-5), (np.float64, 2e-13)])
def test_special_functions_match_scipy(dtype, tolerance):
    x = (np.random.default_rng(0).normal(size=6000) * np.resize([1e-4, 0.4, 3, 20], 6000)).astype(dtype)
    for found, (function, truth) in zip(
        as_kernel(lambda x: [each(x) for each in OTHERS], x), OTHERS.items(), strict=True
    ):
        with np.errstate(all="ignore"):
            expected = truth(x.astype(float)).astype(dtype)
        near_roots = tolerance if function in (lax.lgamma, lax.digamma) else 10 * np.finfo(dtype).tiny
        np.testing.assert_allclose(found, expected, rtol=tolerance, atol=near_roots, err_msg=function.__name__)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_zeros_infinities_and_nans_give_what_xla_gives(dtype):
    x, y = (each.ravel().astype(dtype) for each in np.meshgrid(ODD, ODD))
    singles = [*OTHERS, lax.exp, lax.log, lax.log1p, lax.expm1, lax.tanh, lax.sqrt, lax.rsqrt, lax.sign, lax.is_finite]
    singles += [lax.ceil, lax.round, jnp.round, lambda x: x.astype(jnp.int32), lambda x: 0 * x, lambda x: x - x]
    pairs = [lax.max, lax.min, lax.pow, lax.div, lax.atan2, lax.lt, lax.ge, lax.ne, jnp.logaddexp]

    # Versions of JAX disagree on the digamma of zero.
    singles[singles.index(lax.digamma)] = lambda x: lax.digamma(jnp.where(x == 0, 1, x))

    def everything(x, y):
        angle = jnp.where(jnp.abs(x) == dtype(1e30), 1, x)  # which has no digit of an angle left
        return [each(angle if each in (lax.sin, lax.cos, lax.tan) else x) for each in singles] + [
            each(x, y) for each in pairs
        ]

    for found, expected, function in zip(
        as_kernel(everything, x, y), by_xla(everything, x, y), singles + pairs, strict=True
    ):
        np.testing.assert_allclose(found, expected, rtol=2e-5, atol=1e-6, err_msg=function.__name__)


def test_the_normal_quantile_is_xlas():
    ends = 1 - 2.0**-24 * np.arange(1, 40_000, 2)
    x = np.r_[np.linspace(-1, 1, 20_001), ends, -ends].astype(np.float32)
    # Kernels keep the formula of JAX 0.10, which made the stored series. Later versions round the tails otherwise.
    tolerance = 1e-6 if jax.__version_info__ < (0, 11) else 1e-5
    np.testing.assert_allclose(as_kernel(lax.erf_inv, x), by_xla(lax.erf_inv, x), rtol=tolerance)
