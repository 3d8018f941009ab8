from dataclasses import replace

import numpy as np
import pytest

from model.hazard.terms import Curve, Hazard, Product
from model.longitudinal.tracking import posteriors
from model.prediction.assess import assess
from model.prediction.description import term_curves
from model.readings.stay import Stay
from tests.support.small_model import random_readings, small_bundle, small_hazard, small_model

AT = 36.0
STAY = Stay(random_readings(small_model(), 25), 0.0, {"age": 70.0})
POSTERIOR = next(posteriors(small_model(), STAY.readings, np.array([AT])))
ALPHA = np.array([0, 0, 0, 0.7, -0.5, 0.4, 0, 0, 0])


def curve(name, knots, values):
    return Curve(name, np.array(knots, dtype=float), np.array(values, dtype=float))


CURVED = Hazard(
    -5.0,
    0.0,
    (
        curve("now:heart_rate", [-2, 0, 2], [0.4, 0, 1.2]),
        curve("trend2:systolic_bp", [-2, 0, 1], [0.9, 0, -0.1]),
        curve("contrast:heart_rate/systolic_bp", [-1, 3], [0, 0.8]),
    ),
    (
        Product(
            curve("covariate:age", [50, 90], [0, 1]), (curve("history1:lactate", [-1, 2], [0, 2]),)
        ),
    ),
    {"age": np.linspace(30, 90, 9)},
)


def test_straight_lines_give_the_closed_form():
    found = assess(small_bundle(), STAY, AT).log_hazard

    assert found.mean == pytest.approx(-5 + 0.02 * 10 + ALPHA @ POSTERIOR.mean[0])
    assert found.sd**2 == pytest.approx(ALPHA @ POSTERIOR.covariance[0] @ ALPHA)


def test_an_unknown_covariate_is_averaged_over_the_population():
    known, ages = assess(small_bundle(), STAY, AT).log_hazard, small_hazard().population["age"]

    unknown = assess(small_bundle(), replace(STAY, covariates={}), AT).log_hazard

    assert unknown.mean == pytest.approx(known.mean + 0.02 * (ages.mean() - 70))
    assert unknown.sd**2 == pytest.approx(known.sd**2 + 0.02**2 * ages.var())


def test_curves_and_cross_terms_agree_with_sampling():
    rng = np.random.default_rng(0)
    x = rng.multivariate_normal(POSTERIOR.mean[0], POSTERIOR.covariance[0], 200_000).T
    inputs = (x[0], x[1] - x[7], x[0] - x[1])
    samples = -5 + sum(term(value) for term, value in zip(CURVED.curves, inputs, strict=True))
    samples += 0.5 * CURVED.products[0].effects[0](x[5])

    found = assess(small_bundle(CURVED), STAY, AT).log_hazard

    assert found.mean == pytest.approx(samples.mean(), abs=0.03)
    assert found.sd == pytest.approx(samples.std(), rel=0.05)


def test_a_cross_term_is_shared_equally():
    assessment = assess(small_bundle(replace(CURVED, curves=())), STAY, AT)

    shares = {part.name: part.log_hazard for part in assessment.contributions}
    assert shares["age"] == pytest.approx((assessment.log_hazard.mean + 5) / 2)
    assert shares["lactate"] == pytest.approx(shares["age"])
    assert shares["age"] > shares["heart_rate"] == 0


def test_recalibration_shifts_and_scales_the_log_hazard():
    before = assess(small_bundle(CURVED), STAY, AT).log_hazard

    after = assess(small_bundle(CURVED.recalibrated(-1.0, 0.8)), STAY, AT).log_hazard

    assert (after.mean, after.sd) == pytest.approx((-1 + 0.8 * before.mean, 0.8 * before.sd))


def test_a_term_is_drawn_in_bedside_units():
    drawn = term_curves(small_bundle(CURVED))[0]

    assert (drawn.title, drawn.x_label) == ("Heart rate: present value", "/min")
    assert np.interp([90, 120, 150], drawn.x, drawn.y) == pytest.approx([0.4, 0, 1.2])
