import numpy as np
import pytest
from scipy import stats

import svjax
from twins import dense_filter, harvey_shephard_loglik, simulate_asv, volatility_quantiles

TRUTH = {"phi": 0.96, "sigma": 0.25, "alpha": -8.0, "rho": -0.5}
PEERS = {"phi": 0.985, "sigma": 0.16, "alpha": -9.1}


def crash():
    returns = simulate_asv(1, 150)
    returns[100] = -0.5  # some 25 standard deviations
    return returns


@pytest.mark.parametrize(
    ("extra", "errors", "expected"),
    [({"rho": 0}, "normal", 7833.847), ({"rho": -0.8}, "normal", 7895.222), ({"rho": -0.8, "nu": 10}, "t", 7891.094)],
)
def test_grid_and_particles_match_an_independent_dense_grid(r2500, extra, errors, expected):
    assert svjax.loglik(r2500, PEERS | extra, "asv", "grid", errors) == pytest.approx(expected, abs=0.002)
    particles = svjax.particle_filter(r2500, PEERS | extra, "asv", errors, particles=600)
    assert abs(particles.loglik - expected) < 4 * particles.loglik_se < 0.6


def test_grid_and_particles_find_the_likelihood_of_a_crash():
    expected = dense_filter(crash(), TRUTH, reach=(-6, 12))[0]
    assert svjax.loglik(crash(), TRUTH) == pytest.approx(expected, abs=0.002)
    particles = svjax.particle_filter(crash(), TRUTH)
    assert abs(particles.loglik - expected) < 4 * particles.loglik_se < 0.3


@pytest.mark.filterwarnings("ignore:.*returns are zero")
@pytest.mark.parametrize(
    ("file", "start", "end"), [("sp500", 1983, 1992), ("merval", 2010, 2019), ("usdmxn", 1994, 2003)]
)
def test_grid_is_exact_on_real_crashes(markets, file, start, end):
    returns = svjax.read_returns(markets / f"{file}.csv", start=start, end=end)
    fit = svjax.fit(returns)
    assert fit.status == "converged"
    assert fit.loglik == pytest.approx(
        dense_filter(returns.to_numpy(), fit.params, reach=(-9, 13), points=300)[0], abs=0.005
    )


@pytest.mark.parametrize(
    ("returns", "errors", "density", "tolerance"),
    [
        (simulate_asv(2, 150), "normal", stats.norm.pdf, 0.02),
        (np.r_[0, np.nan, simulate_asv(2, 150)], "t5", stats.t(5, scale=np.sqrt(0.6)).pdf, 0.02),
        (crash(), "normal", stats.norm.pdf, 0.1),
    ],
    ids=["calm", "gaps", "crash"],
)
def test_quadrature_matches_exact_moment_matching(returns, errors, density, tolerance):
    expected = dense_filter(returns, TRUTH, density, reach=(-7, 12), keep_normal=True)[0]
    assert svjax.loglik(returns, TRUTH, "asv", "quadrature", errors) == pytest.approx(expected, abs=tolerance)


def test_qml_is_the_joint_normal_density_of_the_log_squares():
    returns = simulate_asv(3, 120)
    assert svjax.loglik(returns, TRUTH, estimator="qml") == pytest.approx(
        harvey_shephard_loglik(returns, TRUTH), abs=1e-5
    )


@pytest.fixture(scope="module")
def gappy():
    returns = simulate_asv(4, 200)
    returns[[50, 51, 120]] = np.nan
    return returns, *dense_filter(returns, TRUTH)


def band_errors(volatility, log_variances, laws):
    return np.array(
        [
            np.log(volatility[name + suffix] / volatility_quantiles(log_variances, law, level))
            for name, law in laws.items()
            if name in volatility
            for suffix, level in (("", 0.5), ("_lower", 0.025), ("_upper", 0.975))
        ]
    )


@pytest.mark.parametrize(("estimator", "tolerance"), [("grid", 0.001), ("quadrature", 0.02)])
def test_volatility_and_bands_match_brute_force(gappy, estimator, tolerance):
    fit = svjax.fit(gappy[0], estimator=estimator, fixed={"phi": 0.96, "sigma": 0.25, "rho": -0.5})
    loglik, *laws = dense_filter(gappy[0], fit.params)
    assert fit.n == 197 and fit.loglik == pytest.approx(loglik, abs=0.002 if estimator == "grid" else 0.5)
    assert np.abs(band_errors(fit.volatility, *laws)).mean(1).max() < tolerance


def test_particle_volatility_matches_brute_force(gappy):
    returns, loglik, *laws = gappy
    particles = svjax.particle_filter(returns, TRUTH, particles=20_000)
    assert abs(particles.loglik - loglik) < 4 * particles.loglik_se
    assert np.abs(band_errors(particles.volatility, *laws)).mean(1).max() < 0.012
    log_variances, longer = dense_filter(np.r_[returns, np.nan], TRUTH)[1:]
    expected = volatility_quantiles(log_variances, longer["predicted"][-1:], 0.5)[0]
    assert particles.next_volatility["predicted"] == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize("estimator", ["qml", "quadrature"])
def test_smoothed_bands_cover_the_true_volatility(estimator):
    series = svjax.simulate("asv", TRUTH, T=20_000)
    bands = svjax.fit(series["return"], estimator=estimator, se="opg").volatility
    for name in ("predicted", "filtered", "smoothed"):
        assert 0.93 < series["volatility"].between(bands[f"{name}_lower"], bands[f"{name}_upper"]).mean() < 0.97
