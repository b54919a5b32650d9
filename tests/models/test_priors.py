import itertools

import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid

import svjax
from svjax.models.catalogue import MODELS, own_settings
from svjax.models.laws import LAWS
from svjax.models.priors import Prior
from svjax.models.sv import ALPHA, PHI, SIGMA
from svjax.sampling.presets import preset_names, priors_for
from svjax.specs import model_from

NU = LAWS["t"].parameters[0]


@pytest.mark.parametrize(
    ("text", "parameter"),
    [
        ("beta(20, 1.5)", PHI),
        ("normal(0.9, 0.2)", PHI),
        ("uniform(0.5, 2)", PHI),
        ("normal(-9, 3)", ALPHA),
        ("normal(1, 3) on (-inf, 2)", svjax.Parameter("shift", 0)),
        ("root_gamma(0.5, 2)", SIGMA),
        ("root_inverse_gamma(2.5, 0.025)", SIGMA),
        ("log_normal(-2, 0.5)", SIGMA),
        ("exponential(0.1)", NU),
        ("gamma(2, 0.1) on (0, 40)", NU),
    ],
)
def test_the_density_on_the_unbounded_scale_is_that_of_scipys_quantiles(text, parameter):
    prior, shares = Prior.parse(text, parameter, ""), np.linspace(0.001, 0.999, 20_001)
    points = prior.scale.to_working(prior.quantile(shares))
    mass = cumulative_trapezoid(np.exp(prior.log_density(points)), points, initial=0)
    np.testing.assert_allclose(0.001 + 0.998 * mass / mass[-1], shares, atol=1e-4)


def test_the_default_is_stochvols():
    priors = priors_for(MODELS["asv"], LAWS["t"], "stochvol", {})
    means = {name: prior.quantile((np.arange(20_000) + 0.5) / 20_000) for name, prior in priors.items()}
    assert ((means["phi"] + 1) / 2).mean() == pytest.approx(5 / 6.5, abs=1e-4)
    assert (means["sigma"] ** 2).mean() == pytest.approx(1, abs=1e-3)
    assert means["nu"].mean() == pytest.approx(12, abs=0.01)


@pytest.mark.parametrize("preset", preset_names())
def test_every_preset_serves_every_part(preset):
    models = [
        *MODELS.values(),
        *(model.with_options(dict.fromkeys(own_settings(model), 1)) for model in MODELS.values()),
        model_from({"name": "rsv", "mean": "ar1", "in_mean": True, "jumps": True, "factors": 2})[0],
    ]
    for model, law in itertools.product(models, LAWS.values()):
        for parameter, prior in zip(
            model.parameters + law.parameters, priors_for(model, law, preset, {}).values(), strict=True
        ):
            parameter.check(prior.quantile(np.array(0.5)).item())


@pytest.mark.parametrize(
    ("text", "cure"),
    [
        ("gama(1, 2)", "Did you mean gamma"),
        ("gamma(1)", r"gamma\(shape, rate\)"),
        ("gamma(1, -2)", "rate cannot be -2"),
        ("beta(2, 2)", "bounded parameter"),
        ("uniform(-3, -1)", "leaves no value"),
    ],
)
def test_a_bad_prior_is_named_with_its_cure(text, cure):
    with pytest.raises(svjax.SvjaxError, match=cure):
        Prior.parse(text, SIGMA, "estimator.priors.")
