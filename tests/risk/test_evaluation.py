import numpy as np
import pandas as pd
import pytest
from scipy import stats

import svjax

RUGARCH = {  # version 1.5-6; coverage statistics in logs where it underflows
    (4780, 1): (102, 46.844384, 2.8317717, 49.676156, 0.833, 0.013683904, 2.7509462e-06),
    (4780, 5): (274, 5.162636, 0.36077997, 5.5234159, 0.953, 0.2909426, 8.0014203e-09),
    (1000, 1): (13, 0.83057098, 2.0027573, 2.8333283, 0.839, 0.40813877, 0.037203433),
    (1000, 5): (55, 0.51048186, 1.2272498, 1.7377317, 0.986, 0.89713049, 0.10595264),
}


def normal_forecasts(returns, volatility, levels=(1, 5, 95)):
    columns = {"return": returns, "volatility": volatility}
    for level in levels:
        z = stats.norm.ppf(level / 100)
        columns[f"var_{level}"] = z * volatility
        columns[f"es_{level}"] = np.sign(z) * stats.norm.pdf(z) / min(level, 100 - level) * 100 * volatility
    return pd.DataFrame(columns)


@pytest.fixture(scope="module")
def riskmetrics():
    returns = svjax.read_returns("sp500")
    variance = [returns.iloc[:250].var()]
    for value in returns.iloc[:-1]:
        variance.append(0.94 * variance[-1] + 0.06 * value**2)
    return normal_forecasts(returns, np.sqrt(variance)).iloc[250:]


def at(tests, level):
    return tests[tests["level"].fillna(0) == level].set_index("test")


@pytest.mark.parametrize(("days", "level"), RUGARCH)
def test_statistics_match_rugarch(riskmetrics, days, level):
    hits, *coverage, shape, duration, shortfall = RUGARCH[days, level]
    found = at(svjax.evaluate(riskmetrics.iloc[:days]), level)
    assert found.loc["kupiec", ["n", "hits"]].tolist() == [days, hits]
    assert found.loc[["kupiec", "independence", "conditional_coverage"], "statistic"].tolist() == pytest.approx(
        coverage, rel=1e-6
    )
    assert found.loc["duration", ["p_value", "note"]].tolist() == [
        pytest.approx(duration, abs=1e-4),
        f"Weibull shape {shape}",
    ]
    assert found.at["mcneil_frey", "p_value"] == pytest.approx(shortfall, rel=1e-4)


def test_a_short_position_is_the_mirror_of_a_long_one(riskmetrics):
    short, mirrored = (
        at(svjax.evaluate(riskmetrics), 95),
        at(svjax.evaluate(riskmetrics.assign(**{"return": -riskmetrics["return"]})), 5),
    )
    signs = np.where(short.index.isin(["embrechts_d1", "embrechts_d2"]), -1, 1)
    np.testing.assert_allclose(short["statistic"] * signs, mirrored.loc[short.index, "statistic"], rtol=1e-9)


def test_losses_and_shortfall_measures_by_hand():
    frame = pd.DataFrame(
        {"return": [-3.0, 1, -1, 2], "var_25": -2.0, "es_25": -2.5, "var_75": 1.5, "volatility": 2.0, "realized": 1.0}
    )
    tests = svjax.evaluate(frame)
    expected = {
        "quantile_loss": (0.75 + 0.75 + 0.25 + 1) / 4,
        "fz0_loss": 0.4 + 0.8 + np.log(2.5) - 1,
        "embrechts_d1": -0.5,
        "embrechts_d2": -0.5,
        "embrechts_d": 0.5,
    }
    assert at(tests, 25).loc[list(expected), "statistic"].to_dict() == pytest.approx(expected)
    assert at(tests, 25).loc["interval_coverage", ["hits", "statistic"]].tolist() == [2, 0]
    assert at(tests, 0)["statistic"].to_dict() == pytest.approx({"mse": 9, "qlike": np.log(4) + 0.25, "mspe": 7.75})


@pytest.mark.parametrize(
    ("hits", "zone"), [(0, "green"), (4, "green"), (5, "yellow"), (9, "yellow"), (10, "red"), (250, "red")]
)
@pytest.mark.filterwarnings("ignore:forecasts:svjax.SvjaxWarning")  # two values are no real returns
def test_basel_zones_and_answers_for_any_number_of_hits(hits, zone):
    found = at(svjax.evaluate(normal_forecasts(np.where(np.arange(250) < hits, -9, 0.1), np.ones(250))), 1)
    assert found.at["traffic_light", "note"] == zone
    assert (found["statistic"].notna() | (found["note"] != "")).all()
    assert found.at["kupiec", "statistic"] == pytest.approx(
        2 * np.subtract(*stats.binom.logpmf(hits, 250, [hits / 250, 0.01]))
    )


def test_the_confidence_set_keeps_the_truth_and_its_twin_and_drops_a_wrong_model():
    series = svjax.simulate("sv", {"sigma": 0.3}, T=3000)
    right = normal_forecasts(series["return"], series["volatility"])
    wrong = normal_forecasts(series["return"], 0 * series["volatility"] + series["return"].std())
    tests = svjax.evaluate(
        pd.concat([right.assign(model="right"), right.assign(model="twin"), wrong.assign(model="wrong")])
    )
    for test in ("mcs_quantile_loss", "mcs_fz0_loss", "mcs_qlike"):
        p_values = tests[tests["test"] == test].groupby("model")["p_value"].max()
        assert p_values["right"] == p_values["twin"] == 1 and p_values["wrong"] < 0.01


def test_var_given_as_a_positive_loss_is_noticed(riskmetrics):
    with pytest.warns(svjax.SvjaxWarning, match="negative return in var_1"):
        svjax.evaluate(riskmetrics.assign(var_1=-riskmetrics["var_1"]))
