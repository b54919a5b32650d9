import numpy as np
import pytest
from scipy import stats

import svjax

TRUTH = {"phi": 0.9, "sigma": 0.3, "alpha": -7.0, "rho": -0.6}


def paths(**settings):
    frame = svjax.simulate("asv", TRUTH, T=400, **settings)
    returns, volatility = (frame[name].to_numpy().reshape(-1, 400) for name in ("return", "volatility"))
    return returns / volatility, 2 * np.log(volatility) - TRUTH["alpha"]


@pytest.mark.parametrize(("errors", "law"), [("normal", stats.norm()), ("t5", stats.t(5, scale=np.sqrt(3 / 5)))])
def test_series_follow_the_model(errors, law):
    eps, h = paths(errors=errors, replications=250)
    shocks = (h[:, 1:] - 0.9 * h[:, :-1] + 0.6 * 0.3 * eps[:, :-1]) / (0.3 * 0.8)
    assert stats.kstest(eps.ravel(), law.cdf).pvalue > 0.001
    assert stats.kstest(shocks.ravel(), "norm").pvalue > 0.001
    for other in (eps[:, :-1], eps[:, 1:], h[:, :-1], np.roll(shocks, 1, axis=0)):
        assert abs(np.corrcoef(shocks.ravel(), other.ravel())[0, 1]) < 4 / np.sqrt(shocks.size)


def test_first_state_is_zero_or_stationary():
    np.testing.assert_allclose(paths(initial="zero", replications=20)[1][:, 0], 0, atol=1e-6)
    first = paths(replications=2000)[1][:, 0]
    assert stats.kstest(first, stats.norm(scale=0.3 / np.sqrt(1 - 0.81)).cdf).pvalue > 0.001


def test_sv_has_no_leverage():
    frame = svjax.simulate("sv", T=50_000)
    eps, h = frame["return"] / frame["volatility"], np.log(frame["volatility"])
    assert abs(eps.corr(h.shift(-1) - 0.95 * h)) < 0.02


def test_a_series_depends_on_the_seed_and_its_number_but_not_on_how_many_there_are():
    few, many = paths(replications=3)[0], paths(replications=300)[0]
    np.testing.assert_array_equal(few, many[:3])
    assert len(np.unique(many[:, :2], axis=0)) == 300
    assert not np.allclose(few, paths(replications=3, seed=2)[0])


def test_one_cell_written_two_ways_is_one_series():
    short = svjax.simulate(errors="t5", T=400)
    long = svjax.simulate({"name": "asv", "phi": 0.95}, {"nu": 5}, errors="t", T=400)
    assert short.equals(long)
