import numpy as np
import pytest

from model.events.outcome import Outcome
from model.readings.stay import Readings, Stay
from model.study.bins import binned, imputed_bins
from model.study.methods import folds_by_stay
from model.study.sample import Design, draw_sample
from model.study.splines import SplinePrior
from model.study.two_stage import Features, fit_hazard
from model.training.paper.landmarks import Landmarks
from model.training.paper.parameters import Globals
from model.training.paper.windows import Inputs
from tests.support.paper import toy_cohort

TRAIN, TEST = draw_sample(toy_cohort(100), Design(stays=60))
INPUTS = Inputs.learn(TRAIN.cohort, TRAIN.times)
HEART = INPUTS.scalings[0]


def heart_rates(pairs):
    return Stay(Readings.from_rows(("heart_rate", time, value) for time, value in pairs))


def test_bins_average_the_forty_hours_before_the_point():
    stay = heart_rates([(5, 200), (11, 60), (47, 80), (50, 100), (50.1, 200)])
    expected = [60, *[np.nan] * 8, 90]
    np.testing.assert_allclose(HEART.from_latent(binned(INPUTS, stay, 50)[:, 0]), expected)


def test_imputation_fills_only_the_gaps_and_learns_nothing_from_test_stays():
    on_train, on_test = imputed_bins(INPUTS, TRAIN, TEST)
    raw = np.array([binned(INPUTS, *point) for point in TEST.points])
    assert np.isnan(raw).any()
    assert np.isfinite(on_test).all()
    np.testing.assert_array_equal(on_test[~np.isnan(raw)], raw[~np.isnan(raw)])
    np.testing.assert_array_equal(on_train, imputed_bins(INPUTS, TRAIN, TRAIN)[0])


def test_no_stay_is_in_both_folds():
    for kept, held in folds_by_stay(TRAIN):
        assert not set(TRAIN.landmarks.case[kept]) & set(TRAIN.landmarks.case[held])
        assert TRAIN.label[held].any()


def test_a_spline_recovers_the_weighted_history_and_falls_back_on_the_population():
    prior = SplinePrior.learn([INPUTS.window(*point) for point in TRAIN.points[::5]])
    time = np.linspace(0, 24, 2000)
    rate = 90 + 20 * np.sin(time / 4)
    history = prior.history(INPUTS.window(heart_rates(zip(time, rate, strict=True)), 24), 0.2)
    expected = np.average(rate, weights=np.exp(0.2 * time))
    assert HEART.from_latent(history[0]) == pytest.approx(expected, abs=0.2)
    assert abs(history[1]) < 0.5


def test_the_second_stage_recovers_the_hazard_that_made_the_outcomes():
    random = np.random.default_rng(0)
    history, covariate = random.standard_normal((2, 3000, 1))
    hazard, slope = np.exp(-4 + 0.8 * history[:, 0] - 0.5 * covariate[:, 0]), 0.02
    onset = np.log1p(slope * random.exponential(size=3000) / hazard) / slope
    outcomes = [
        Outcome("right", 40, np.inf) if t > 40 else Outcome("interval", t // 4 * 4, t // 4 * 4 + 4)
        for t in onset
    ]
    landmarks = Landmarks.of(TRAIN.cohort.cases[:1] * 3000, [np.zeros(1)] * 3000, outcomes)
    theta = fit_hazard(Globals.initial(1, 1, 2, 0), Features.certain(covariate, history), landmarks)
    found = [theta.signal_weights[0], theta.covariate_weights[0], theta.baseline]
    assert found == pytest.approx([0.8, -0.5, -4], abs=0.1)
    assert theta.slope == pytest.approx(slope, abs=0.005)
