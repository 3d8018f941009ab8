import numpy as np
import pytest
import tensorflow as tf
from scipy import stats
from scipy.integrate import quad

from model.events.outcome import Outcome
from model.training.events import follow_up, log_likelihood, marginal_log_likelihood

OUTCOMES = [Outcome("observed", 9, 9), Outcome("right", 9, np.inf), Outcome("interval", 9, 13)]


def by_integration(outcome, log_hazard, slope, landmark=4.0):
    def hazard(time):
        return np.exp(log_hazard + slope * (time - landmark))

    def survival(time):
        return np.exp(-quad(hazard, landmark, time)[0])

    if outcome.kind == "interval":
        return survival(9) - survival(13)
    return survival(9) * (hazard(9) if outcome.kind == "observed" else 1)


@pytest.mark.parametrize("outcome", OUTCOMES, ids=lambda outcome: outcome.kind)
@pytest.mark.parametrize("slope", [0.0, 1e-5, -0.1])
def test_each_kind_of_censoring_has_its_likelihood(outcome, slope):
    after, slope_variable = follow_up(outcome, np.array([4.0])), tf.Variable(np.float64(slope))

    with tf.GradientTape() as tape:
        found = log_likelihood(tf.constant([-3.0], tf.float64), slope_variable, after)

    assert np.exp(found.numpy()) == pytest.approx(by_integration(outcome, -3, slope))
    up, down = (np.log(by_integration(outcome, -3, slope + step)) for step in (1e-5, -1e-5))
    assert float(tape.gradient(found, slope_variable)) == pytest.approx(
        (up - down) / 2e-5, rel=1e-4
    )


@pytest.mark.parametrize("outcome", OUTCOMES, ids=lambda outcome: outcome.kind)
def test_the_posterior_variance_is_integrated_over(outcome):
    mean, variance, slope = (tf.constant(value, tf.float64) for value in ([-3.0], [0.64], 0.02))

    found = marginal_log_likelihood(mean, variance, slope, follow_up(outcome, np.array([4.0])))

    expected = stats.norm(-3, 0.8).expect(lambda x: by_integration(outcome, x, 0.02), lb=-9, ub=3)
    assert np.exp(found.numpy()) == pytest.approx(expected, rel=1e-3)


def test_an_event_past_the_follow_up_is_censored():
    after = follow_up(OUTCOMES[0], np.array([1.0, 3.0, 8.0]), limit=6)

    assert (after.survived.tolist(), after.observed.tolist()) == ([6, 6, 1], [0, 1, 1])
