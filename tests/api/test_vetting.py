"""Users' parts: told apart by content, tried when they are given, and free to use any name."""

import math
import runpy
import shutil
import threading
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.linalg import toeplitz

import svjax
from svjax.models.origin import Origin

EXAMPLES = Path(__file__).parents[2] / "examples"
VALUES = {"phi": 0.9, "sigma": 0.2}


class Plain(svjax.Model):
    name = "plain"
    parameters = (svjax.Parameter("phi", 0.9, allowed=(-1, 1)), svjax.Parameter("sigma", 0.2, allowed=(0, math.inf)))

    def level(self, values):
        return 0 * values["phi"] - 9

    def stationary(self, values):
        return 0, values["sigma"] ** 2 / (1 - values["phi"] ** 2)

    def next_mean(self, values, h, error):
        return values["phi"] * h

    def next_variance(self, values):
        return values["sigma"] ** 2


class Gauss(svjax.Law):
    name = "gauss"

    def sample(self, key, params, days):
        return jax.random.normal(key, (days,))

    def log_density(self, values, x):
        return -x * x / 2 - math.log(2 * math.pi) / 2


class Tabled(Plain):
    def __init__(self, table):
        self.table = table

    def level(self, values):
        return 0 * values["phi"] + float(np.mean(self.table))


def variant(base, **members):
    return type("Mine", (base,), members)


@pytest.fixture(scope="module")
def returns():
    return svjax.read_returns("sp500", first=60)


def at_level(returns, level):
    return svjax.loglik(returns, VALUES | {"alpha": level}, "sv", "quadrature")


def test_a_model_is_run_as_it_is_when_it_is_given(returns):
    model = Tabled(np.full(2000, -9.0))
    for level in (-9, -5):
        model.table[10:-10] = level
        assert svjax.loglik(returns, VALUES, model, "quadrature") == pytest.approx(
            at_level(returns, model.table.mean())
        )


LEVEL = -9.0


def test_a_constant_outside_the_class_counts_too(returns, monkeypatch):
    def helper():
        return LEVEL

    model, origins = variant(Plain, level=lambda self, values: 0 * values["phi"] + helper()), set()
    for level in (-9.0, -5.0):
        monkeypatch.setitem(globals(), "LEVEL", level)
        assert svjax.loglik(returns, VALUES, model, "quadrature") == pytest.approx(at_level(returns, level))
        origins.add(Origin.of(model()).data)
    assert len(origins) == 2


def test_equal_parts_share_a_program_even_if_they_count_their_calls(returns):
    calls = []

    class Counting(Tabled):
        count = 0

        def next_variance(self, values):
            calls.append(1)
            Counting.count += 1
            return values["sigma"] ** 2

    svjax.loglik(returns, VALUES, Counting(np.full(2000, -9.0)), "quadrature")
    traced = len(calls)
    svjax.loglik(returns, VALUES, Counting(np.full(2000, -9.0)), "quadrature")
    assert 0 < traced == len(calls)


def test_content_tells_apart_what_prints_alike():
    long = np.zeros(2000)
    other = np.where(np.arange(2000) == 1000, 1e-12, 0)

    def adding(number):
        return lambda x: x + number

    for wrap in (
        np.array,
        jnp.array,
        pd.Series,
        lambda values: {"deep": [pd.DataFrame({"a": values})]},
        lambda values: SimpleNamespace(values=values),
        Tabled,
        adding,
    ):
        first, again, second = (Origin.of(Tabled(wrap(each))) for each in (long, long.copy(), other))
        assert first == again and first.content != second.content and first.data != second.data


def test_what_a_part_holds_is_known_again_in_another_object():
    for make in (lambda: stats.t(5), np.random.default_rng, threading.Lock, lambda: jax.random.key(0)):
        held = make(), make()
        assert len({Origin.of(Tabled(each)).data for each in held}) == 1
    assert Origin.of(Tabled(stats.t(5))).content != Origin.of(Tabled(stats.t(6))).content


def test_a_study_does_not_resume_under_other_data(tmp_path):
    model = Tabled(np.full(2000, -9.0))
    for _ in range(2):
        svjax.study(model, T=60, replications=2, out=tmp_path)
    model.table[1000] = -8
    with pytest.raises(svjax.SvjaxError, match="model: its arrays or other data have changed"):
        svjax.study(model, T=60, replications=2, out=tmp_path)


def test_a_parts_stored_name_is_that_of_format_1():
    assert Origin.of(Tabled(np.arange(2000.0))).code == "eb68d4b597ac"


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"next_mean": lambda self, values, h: h}, r"Write def next_mean\(self, values, h, error\)"),
        ({"next_mean": lambda self, values, h, error: np.tanh(h)}, r"to NumPy, SciPy, math or float on line \d+"),
        ({"next_mean": lambda self, values, h, error: h if error > 0 else 0}, "use jnp.where"),
        ({"next_mean": lambda self, values, h, error: jnp.stack([h, h])}, "one number for each entry"),
        ({"next_variance": lambda self, values: values["tau"]}, "asks for 'tau'.* Its parameters are phi, sigma"),
        ({"next_variance": lambda self, values: None}, "is a return missing"),
        ({"stationary": lambda self, values: values["sigma"]}, "a mean and a variance"),
        ({"start": lambda self, returns: [0.9, 0.2]}, "a dict of starting values"),
        ({"level": svjax.Model.level}, "lacks the methods level"),
        ({"parameters": Plain.parameters * 2}, "names the parameter phi twice"),
    ],
)
def test_a_model_that_cannot_run_is_refused_in_its_own_terms(returns, members, message):
    for call in (lambda model: svjax.fit(returns, model), svjax.study):
        with pytest.raises(svjax.SvjaxError, match=message):
            call(variant(Plain, **members))


@pytest.mark.parametrize(
    ("base", "members", "message"),
    [
        (Plain, {"next_variance": lambda self, values: -values["sigma"]}, "never negative"),
        (Plain, {"level": lambda self, values: jnp.log(-values["phi"])}, "level is not finite"),
        (Plain, {"next_mean": lambda self, values, h, error: h - h.mean()}, "mixes the entries"),
        (Gauss, {"log_density": lambda self, values, x: -x * x / 2}, "integrates to 2.507"),
        (Gauss, {"log_density": lambda self, values, x: Gauss().log_density(values, x - 0.5)}, "has the mean 0.5"),
        (Gauss, {"log_density": lambda self, values, x: -jnp.abs(x) - math.log(2)}, "has the variance 2,"),
        (Gauss, {"sample": lambda self, key, params, days: jax.random.laplace(key, (days,))}, "does not follow"),
        (Gauss, {"sample": lambda self, key, params, days: np.random.default_rng(1).normal(size=days)}, "same draws"),
        (Plain, {"start": lambda self, returns: {"sigm": 0.1}}, "Did you mean sigma"),
        (Plain, {"start": lambda self, returns: {"phi": 1.5}}, "phi=1.5 is not allowed"),
    ],
)
def test_a_part_that_runs_and_is_wrong_gets_a_warning(returns, base, members, message):
    model, law = (variant(each, **members) if each is base else each for each in (Plain, Gauss))
    with pytest.warns(svjax.SvjaxWarning) as caught:
        svjax.loglik(returns, VALUES, model, "quadrature", law)
    assert any(message in str(each.message) for each in caught)


def test_a_method_is_only_asked_for_by_a_job_that_calls_it(returns):
    law = variant(Gauss, sample=lambda self, key, params, days: np.zeros(3))
    assert svjax.loglik(returns, VALUES, Plain, "quadrature", law) == pytest.approx(at_level(returns, -9))
    with pytest.raises(svjax.SvjaxError, match=r"Mine.sample gave an array of the shape \(3,\)"):
        svjax.simulate(errors=law)


def test_a_users_names_win_over_those_that_came_later(returns):
    @dataclass
    class Namesake(Plain):
        transition: int = 1
        parameters = (*Plain.parameters, svjax.Parameter("mean", -8), svjax.Parameter("mu", 0))

        def level(self, values):
            return values["mean"] + values["mu"]

    found = svjax.loglik(
        returns, VALUES, {"name": Namesake, "mean": -7, "mu": -1}, "quadrature", variant(Gauss, name="ged")
    )
    assert found == pytest.approx(at_level(returns, -8))


def test_a_users_model_takes_the_additions(returns):
    added, options = (
        {"mu": 0.001, "jump_rate": 0.1, "jump_mean": -0.01, "jump_sd": 0.02},
        {"mean": "constant", "jumps": True},
    )
    own = svjax.loglik(returns, VALUES | added, {"name": Plain, **options}, "quadrature", Gauss)
    assert own == pytest.approx(
        svjax.loglik(returns, VALUES | added | {"alpha": -9}, {"name": "sv", **options}, "quadrature"), abs=1e-4
    )


def test_a_file_imports_its_own_neighbour(tmp_path):
    for folder, level in (("first", -9), ("second", -5)):
        (tmp_path / folder).mkdir()
        shutil.copy(EXAMPLES / "own_parts.py", tmp_path / folder / "base.py")
        (tmp_path / folder / "levels.py").write_text(f"LEVEL = {level}\n")
        (tmp_path / folder / "mine.py").write_text(
            "import base, levels\nclass Mine(base.SizeEffect):\n"
            "    def level(self, values): return 0 * values['phi'] + levels.LEVEL\n"
        )
        series = svjax.simulate(f"{tmp_path / folder / 'mine.py'}:Mine", T=1, initial="zero")
        assert series["volatility"].item() == pytest.approx(math.exp(level / 2))


class Noisy(svjax.StateSpaceModel):
    name, parameters = "noisy", Plain.parameters

    def first_state(self, values):
        return 0, values["sigma"] ** 2 / (1 - values["phi"] ** 2)

    def transition(self, values, h, y):
        return values["phi"] * h, values["sigma"] ** 2

    def log_density(self, values, h, y):
        return jax.scipy.stats.norm.logpdf(y, h, 0.3)

    def sample(self, key, values, h):
        return h + 0.3 * jax.random.normal(key)


def test_a_linear_normal_state_space_model_has_its_closed_form():
    y = svjax.simulate(Noisy, T=80)["observation"]
    y.iloc[30], y.iloc[50:57] = np.nan, 0  # which is no halt
    seen, covariance = y.notna().to_numpy(), toeplitz(0.04 / 0.19 * 0.9 ** np.arange(80))
    noisy = (covariance + 0.09 * np.eye(80))[np.ix_(seen, seen)]
    exact = stats.multivariate_normal(cov=noisy).logpdf(y[seen])
    for estimator in ("quadrature", "grid"):
        fit = svjax.fit(y, Noisy, estimator, fixed=VALUES)
        assert fit.loglik == pytest.approx(exact, abs=1e-3) and "79 observations" in fit.summary()
        np.testing.assert_allclose(
            fit.state["smoothed"], covariance[:, seen] @ np.linalg.solve(noisy, y[seen]), atol=2e-3
        )
    assert svjax.particle_filter(y, VALUES, Noisy, particles=100).loglik == pytest.approx(exact, abs=1e-6)
    for call in (
        fit.forecast,
        lambda: fit.volatility,
        lambda: svjax.study(Noisy, errors="t"),
        lambda: svjax.backtest(y[:50], Noisy, window=40),
    ):
        with pytest.raises(svjax.SvjaxError, match="law of its own"):
            call()


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"sample": lambda self, key, values, h: h + np.random.default_rng(1).normal()}, "same draws for every key"),
        ({"sample": lambda self, key, values, h: h + 0.4 * jax.random.normal(key)}, "does not follow"),
        ({"log_density": lambda self, values, h, y: -(((y - h) / 0.3) ** 2) / 2}, "a mass of 0.75"),
    ],
)
def test_a_state_space_models_draws_are_tried_against_its_density(members, message):
    with pytest.warns(svjax.SvjaxWarning, match=message):
        svjax.simulate(variant(Noisy, **members), T=2)


def test_a_transition_that_cannot_skip_a_day_is_refused_only_where_one_is_missing():
    model = variant(Noisy, transition=lambda self, values, h, y: (values["phi"] * y, values["sigma"] ** 2))
    assert np.isfinite(svjax.loglik([0.1, 0.2, 0.3], VALUES, model, "quadrature"))
    with pytest.raises(svjax.SvjaxError, match="is NaN on a missing day"):
        svjax.loglik([0.1, np.nan, 0.3], VALUES, model, "quadrature")


def test_the_example_of_counts_recovers_its_truth():
    summary = runpy.run_path(str(EXAMPLES / "counts.py"), run_name="__main__")["study"].summary
    assert (summary["bias"].abs() < 0.5 * summary["sd"]).all() and summary["n_failed"].sum() == 0
    assert summary["coverage"].min() > 0.9
