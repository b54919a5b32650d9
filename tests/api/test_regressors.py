import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import svjax

MODEL = {"name": "gjr", "mean": "constant"}
DAYS = 600


@pytest.fixture(scope="module")
def whole():
    """Returns, and regressors that go on for some days after them."""
    returns = svjax.read_returns("sp500", first=DAYS + 5)
    table = pd.DataFrame(
        {"friday": returns.index.day_of_week == 4, "x": np.sin(np.arange(DAYS + 5) / 9)}, returns.index
    )
    return returns.iloc[:DAYS], table


@pytest.fixture(scope="module")
def fit(whole):
    return svjax.fit(whole[0], MODEL, mean_regressors=whole[1][["x"]], variance_regressors=whole[1])


def test_every_way_to_give_them_is_the_same_fit(whole, fit, tmp_path):
    returns, table = whole
    both = table.iloc[:DAYS].assign(**{"return": returns})
    both.to_csv(tmp_path / "both.csv")
    for series, mean, variance in (
        (returns, table["x"], table.sample(frac=1, random_state=1)),
        (returns.to_numpy(), table["x"].to_numpy()[:DAYS], table.to_numpy(float)[:DAYS]),
        (returns, table[["x"]].reset_index(), table.tz_localize("Asia/Tokyo").astype({"friday": "boolean"})),
        (returns, [table["x"]], [table["friday"].astype("category"), table["x"]]),
        (both, "x", ["friday", "x"]),
        (tmp_path / "both.csv", ["x"], ["friday", "x"]),
    ):
        found = svjax.fit(series, MODEL, mean_regressors=mean, variance_regressors=variance)
        np.testing.assert_allclose(found.params, fit.params, rtol=1e-4)
    assert list(fit.params.index[-4:]) == ["mu", "b_x", "g_friday", "g_x"]


@pytest.mark.parametrize(("unit", "size"), [(1e4, 1e9), (1, 1e-6)])
def test_units_change_only_the_coefficients(whole, fit, unit, size):
    returns, table = whole
    found = svjax.fit(unit * returns, MODEL, mean_regressors=size * table[["x"]], variance_regressors=size * table)
    assert found.status == fit.status and found.loglik + DAYS * np.log(unit) == pytest.approx(fit.loglik, abs=1e-3)
    for name, factor in (("mu", unit), ("b_x", unit / size), ("g_x", 1 / size)):
        assert (found.params[name], found.se[name]) == pytest.approx(
            (factor * fit.params[name], factor * fit.se[name]), rel=0.02
        )


def test_the_variance_is_that_of_the_recursion_times_the_regressors_factor(whole, fit):
    (returns, table), p = whole, fit.params
    factors, means = np.exp(table.astype(float) @ p[["g_friday", "g_x"]].to_numpy()), p["mu"] + p["b_x"] * table["x"]
    variances = [fit.volatility["predicted"].iloc[0] ** 2 / factors.iloc[0]]
    for residual in (returns - means[:DAYS]) / np.sqrt(factors[:DAYS]):
        variances.append(
            p["omega"] + (p["alpha"] + p["gamma"] * (residual < 0)) * residual**2 + p["beta"] * variances[-1]
        )
    for _ in range(4):
        variances.append(p["omega"] + (p["alpha"] + p["gamma"] / 2 + p["beta"]) * variances[-1])
    expected = np.sqrt(variances * factors)
    np.testing.assert_allclose(fit.volatility["predicted"], expected[:DAYS])
    forecast = fit.forecast(5, mean_regressors=table, variance_regressors=table)
    np.testing.assert_allclose(forecast["volatility"], expected[DAYS:], rtol=0.01)
    assert forecast["var_1"].iloc[0] == pytest.approx(means.iloc[DAYS] - 2.326348 * expected.iloc[DAYS], rel=1e-4)
    by_hand = fit.forecast(mean_regressors=table["x"].iloc[DAYS], variance_regressors=table.iloc[DAYS].to_dict())
    pd.testing.assert_frame_equal(by_hand, forecast.iloc[:1], check_freq=False)


def test_a_forecast_asks_for_the_regressors_that_it_needs(whole, fit):
    table = whole[1]
    for given, message in (
        ({}, "needs the values of x on the coming days"),
        ({"mean_regressors": table}, "values of friday, x"),
        ({"mean_regressors": table, "variance_regressors": table[["x"]]}, "has no column friday"),
        ({"mean_regressors": table.iloc[:DAYS], "variance_regressors": table}, "has 0 rows for the days after"),
        (
            {"mean_regressors": table.shift(30, "D").iloc[DAYS:], "variance_regressors": table},
            "not aligned with the coming",
        ),
        ({"mean_regressors": table.assign(x=np.nan), "variance_regressors": table}, "x in mean_regressors is missing"),
    ):
        with pytest.raises(svjax.SvjaxError, match=message):
            fit.forecast(2, **given)


@pytest.mark.parametrize(
    ("spoilt", "message"),
    [
        (lambda table: table.iloc[3:], "no row for 3 of their days, the first being 1999-01-05"),
        (lambda table: table.reset_index(drop=True), "not aligned"),
        (lambda table: table.to_numpy(float), "600 returns and 605 rows"),
        (lambda table: pd.concat([table, table.iloc[:1].assign(x=3)]), "twice"),
        (lambda table: table.assign(x=table["x"].shift()), "x in .* is missing or infinite on 1 of the days"),
        (lambda table: table.assign(x=2), "x in .* is constant"),
        (lambda table: table.assign(y=2 * table["x"]), "y in .* is collinear with x,"),
        (lambda table: table.assign(y=~table["friday"]), "collinear with the .* and friday"),
        (lambda table: table.assign(x="up"), "x in .* must be numbers"),
        (lambda table: "vix", "vix is no column of the returns"),
    ],
)
@pytest.mark.parametrize("setting", ["mean_regressors", "variance_regressors"])
def test_bad_regressors_are_refused(whole, spoilt, message, setting):
    for call in (svjax.fit, lambda *given, **more: svjax.backtest(*given, window=500, **more)):
        with pytest.raises(svjax.SvjaxError, match=message):
            call(whole[0], MODEL, **{setting: spoilt(whole[1])})


def test_a_regressor_made_of_its_own_days_return_is_pointed_out(whole):
    with pytest.warns(svjax.SvjaxWarning, match="shift it by a day"):
        params = {"omega": 1e-6, "alpha": 0.1, "beta": 0.8, "g_return": 0}
        svjax.loglik(whole[0], params, "garch", variance_regressors=whole[0].abs())


@pytest.mark.filterwarnings("ignore::svjax.SvjaxWarning")
def test_a_backtest_uses_a_days_regressors_and_nothing_later(whole):
    returns, table = whole[0], whole[1].astype(float)
    model = {"name": "asv", "mean": "ar1", "in_mean": True, "jumps": True, "factors": 2}

    def forecasts(returns, table):
        given = {"mean_regressors": table[["x"]], "variance_regressors": table[["x"]]}
        return svjax.backtest(returns, model, window=570, refit=10, **given).forecasts.drop(columns="return")

    plain, later = forecasts(returns, table), np.arange(DAYS + 5) > 580
    changed = forecasts(returns.mask(np.arange(DAYS) >= 580, 3 * returns), table.mask(np.c_[later, later], -table))
    pd.testing.assert_frame_equal(plain.iloc[:11], changed.iloc[:11], check_exact=True)
    assert np.isfinite(plain["var_1"]).all() and (plain["var_1"] != changed["var_1"]).iloc[11:].all()
    today = forecasts(returns, table.assign(x=table["x"].mask(np.arange(DAYS + 5) == 580, 2)))
    assert (plain["var_1"] != today["var_1"]).tolist().index(True) == 10


def test_a_backtest_and_a_panel_forecast_as_a_fit_does(whole, fit):
    returns, table = whole
    given = {"mean_regressors": table[["x"]], "variance_regressors": table}
    expected = fit.forecast(**given)["var_1"].iloc[0]
    longer = svjax.read_returns("sp500", first=DAYS + 2)
    assert svjax.backtest(longer, MODEL, window=DAYS, **given).forecasts["var_1"].iloc[0] == pytest.approx(
        expected, rel=0.005
    )
    panel = svjax.fit(pd.DataFrame({"a": returns, "b": returns.iloc[30:-3]}), MODEL, **given)
    assert panel.forecast(**given)["var_1"].tolist() == pytest.approx(
        [expected, panel["b"].forecast(**given)["var_1"].iloc[0]], rel=1e-3
    )


def test_the_command_takes_the_coming_days_from_the_file(cli, whole, fit):
    returns, table = whole
    table.assign(**{"return": returns}).to_csv("days.csv")
    words = [
        "fit",
        "days.csv",
        "model=gjr",
        "model.mean=constant",
        "mean_regressors=x",
        "variance_regressors=[friday,x]",
    ]
    assert cli(*words, "horizon=2", "out=near")[0] == 0
    expected = fit.forecast(2, mean_regressors=table, variance_regressors=table)
    np.testing.assert_allclose(pd.read_csv("near/forecast.csv")["var_1"], expected["var_1"], rtol=1e-3)
    status, _, warnings = cli(*words, "horizon=9", "out=far")
    assert status == 0 and "There is no forecast" in warnings and not Path("far/forecast.csv").exists()
    assert json.loads(Path("far/fit.json").read_text())["params"] == pytest.approx(fit.params.to_dict(), rel=1e-3)


def test_the_series_itself_is_no_regressor(cli, whole):
    pd.DataFrame({"Close": np.exp(whole[0].cumsum()), "VIX close": 20 + whole[1]["x"]}).to_csv("two.csv")
    for more in ([], ["column=Close"]):
        assert "is the series itself" in cli("fit", "two.csv", "variance_regressors=Close", *more)[2]


def test_true_values_that_would_overflow_are_refused(whole):
    with pytest.raises(svjax.SvjaxError, match=r"g_x adds up to 3e\+08"):
        svjax.simulate("sv", {"g_x": 0.3}, variance_regressors=1e9 * whole[1][["x"]])


def test_a_study_keeps_its_regressors_and_notices_others(cli, whole):
    table = whole[1]
    table.to_csv("days.csv")
    words = ["study", "days.csv", "model=garch", "variance_regressors=x", "model.g_x=0.8", "T=600", "replications=40"]
    assert cli(*words, "figures=false", "out=s")[0] == 0
    same = svjax.study("garch", {"g_x": 0.8}, variance_regressors=table[["x"]].iloc[:DAYS], replications=40)
    np.testing.assert_allclose(pd.read_parquet("s/estimates.parquet")["g_x"], same.estimates["g_x"], rtol=1e-6)
    assert same.estimates["g_x"].mean() == pytest.approx(0.8, abs=0.07)

    Path("days.csv").unlink()
    assert cli("replay", "s", "replication=3")[0] == 0
    table.assign(x=table["x"].mask(np.arange(DAYS + 5) == 300, 0)).to_csv("days.csv")
    assert "regressors: stored" in cli(*words, "out=s")[2]
    assert "more than the regressors' 605 rows" in cli(*words, "T=700")[2]


@pytest.mark.slow
def test_a_launchers_jobs_have_the_studys_regressors(whole, tmp_path):
    whole[1].to_csv(tmp_path / "days.csv")
    words = ["study", "days.csv", "model=garch", "variance_regressors=x", "T=600", "replications=4", "figures=false"]
    for more in (["out=here"], ["launcher=joblib", "shards=2", "out=launched"]):
        subprocess.run([sys.executable, "-m", "svjax", *words, *more], cwd=tmp_path, check=True)
    here, launched = (pd.read_parquet(tmp_path / name / "estimates.parquet") for name in ("here", "launched"))
    pd.testing.assert_frame_equal(here, launched, check_exact=True)
