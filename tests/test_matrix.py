"""Every model, estimator and law, through `study`, `fit` and `backtest`. `scripts/matrix` runs them all."""

import os
import random
from pathlib import Path

import numpy as np
import pytest

import svjax
from svjax.models.catalogue import MODELS
from svjax.models.laws import LAWS
from svjax.specs import ESTIMATORS, estimators_for

DAYS = dict.fromkeys(MODELS, 120) | {"egarch": 1000}
"""On fewer days an egarch fit often fails."""
SMALL = {
    "mixture": {"m": 2, "K": 6},
    "bayes": {"ess": 20, "prior": "realistic"},
    "gibbs": {"ess": 20, "prior": "realistic", "burnin": 25, "max_draws": 1200},
}
HELD = {"sigma": 0.3, "sigma_0": 0.3, "sigma_1": 0.3, "rho": -0.4}
ENDED = {"converged", "boundary", "fixed", "unmixed"}
"""These chains are too short to pass their checks."""


def cases():
    found = []
    for model in MODELS.values():
        for estimator in estimators_for(model):
            # For the GARCH family `grid` is `quadrature`, and `mixture` assumes no law.
            if estimator != "grid" or "qml" in estimators_for(model) or "gibbs" in estimators_for(model):
                found += [(model.name, estimator, law) for law in (["t"] if estimator == "mixture" else LAWS)]
    return found if os.environ.get("SVJAX_TEST_MATRIX") == "all" else random.Random(1).sample(found, 4)


@pytest.mark.filterwarnings("ignore::svjax.SvjaxWarning")
@pytest.mark.parametrize(("model", "estimator", "errors"), cases())
@pytest.mark.slow
def test_a_study_a_fit_and_a_backtest_run(model, estimator, errors):
    estimator = {"name": estimator, **SMALL.get(estimator, {})}
    if estimator["name"] in ("grid", "quadrature"):  # so few days would put these on an edge, where a grid must be huge
        estimator["fixed"] = {each.name: HELD[each.name] for each in MODELS[model].parameters if each.name in HELD}
    estimates = svjax.study(model, errors=errors, estimator=estimator, T=DAYS[model], replications=2, batch=1).estimates
    assert set(estimates["status"]) <= ENDED and np.isfinite(estimates["loglik"]).all()

    days = svjax.simulate(model, errors=errors, T=DAYS[model] + 2).filter(["return", "realized"])
    fit = svjax.fit(days.iloc[:-2], model, estimator, errors, precision="float32")
    assert fit.status in ENDED and fit.summary() and np.isfinite(fit.volatility).all(axis=None)
    assert (fit.forecast(2)["var_1"] < 0).all()

    forecasts = svjax.backtest(days, model, estimator, errors, window=DAYS[model], refit="never").forecasts
    assert set(forecasts["status"]) <= ENDED
    if forecasts["status"].iloc[0] != "unmixed":
        assert forecasts["var_1"].iloc[0] == pytest.approx(fit.forecast()["var_1"].iloc[0], rel=0.25)


@pytest.mark.parametrize("model", MODELS)
def test_a_pair_that_makes_no_sense_is_refused_with_those_that_work(model):
    working = estimators_for(MODELS[model])
    for estimator in set(ESTIMATORS) - set(working):
        for call in (svjax.fit, svjax.backtest, lambda _, *pair: svjax.study(pair[0], estimator=pair[1])):
            with pytest.raises(svjax.SvjaxError, match=f"For {model}, use {', '.join(working[:-1])} or {working[-1]}"):
                call(np.sin(np.arange(1100)), model, estimator)


def test_the_manual_has_the_table_of_what_works():
    rows = [["`model=`", *(f"`{name}`" for name in ESTIMATORS)], ["---"] * (1 + len(ESTIMATORS))]
    for name, model in MODELS.items():
        rows.append([f"`{name}`", *("yes" if each in estimators_for(model) else "-" for each in ESTIMATORS)])
    table = "\n".join(f"| {' | '.join(row)} |" for row in rows)
    assert table in (Path(__file__).parents[1] / "docs" / "estimators.md").read_text(encoding="utf-8"), f"\n{table}"
