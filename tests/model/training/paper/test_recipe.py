"""The local fits and the outer loop. They share a file because they share compiled graphs."""

from dataclasses import replace

import numpy as np
import pytest
import tensorflow as tf

from model.errors import InputError
from model.readings.stay import Readings, Stay
from model.training.events import FollowUp
from model.training.paper import learning, workers
from model.training.paper.landmarks import Landmarks
from model.training.paper.local_fit import fit_locals, global_gradient, infer
from model.training.paper.objective import elbo, history_moments, project
from model.training.paper.parameters import Globals, Locals
from model.training.paper.settings import Recipe
from model.training.paper.windows import Inputs
from tests.support.paper import toy_cohort

EXACT = Recipe(local_tolerance=1e-14, local_iterations=5000)
QUICK = Recipe(iterations=6, local_iterations=30, outcome_iterations=3)
COHORT = toy_cohort(60)
TIMES = [np.array([case.end - 1]) for case in COHORT.cases]
INPUTS = Inputs.learn(COHORT, TIMES)
LANDMARKS = Landmarks.of(COHORT.cases, TIMES, [case.outcome for case in COHORT.cases])
THETA = Globals.initial(2, 1, 2, -5.0)._replace(signal_weights=np.array([0.7, -0.3]))
LONGEST = max(COHORT.cases, key=lambda case: case.end)
WINDOW = INPUTS.window(LONGEST.stay, LONGEST.end)
EVENT = FollowUp(*map(np.array, (2.0, 0.0, 6.0))), np.random.default_rng(0).standard_normal(1000)


@pytest.fixture(autouse=True)
def one_process(monkeypatch):
    monkeypatch.setattr(workers, "cpu_count", lambda: 1)


def bound(theta, local, event=None, window=WINDOW):
    theta, event = (part and tf.nest.map_structure(tf.constant, part) for part in (theta, event))
    return elbo(theta, local, window, project(theta, window, 20), event)


def test_the_best_chain_is_a_stationary_point_of_the_full_rank_gpflow_bound():
    local = tf.nest.map_structure(tf.constant, infer(THETA, WINDOW, EXACT).local)
    with tf.GradientTape() as tape:
        tape.watch(local)
        value = bound(THETA, local)
    gradient = Locals(*map(tf.convert_to_tensor, tape.gradient(value, local)))
    gradient = gradient._replace(q_sqrt=np.tril(gradient.q_sqrt))
    assert max(np.abs(part).max() for part in gradient) < 0.01
    assert value > bound(THETA, Locals.initial(WINDOW.measured, 2, 20)) + 5


def test_an_event_pulls_the_training_posterior_towards_risk():
    free = infer(THETA, WINDOW, EXACT)
    tilted = fit_locals(THETA, WINDOW, EVENT, free.local, Recipe(local_iterations=100))
    assert bound(THETA, tilted, EVENT) > bound(THETA, free.local, EVENT)
    mean, _ = history_moments(tilted, project(THETA, WINDOW, 20))
    assert THETA.signal_weights @ mean.numpy() > THETA.signal_weights @ free.mean


def test_the_global_gradient_matches_finite_differences():
    gradient = global_gradient(THETA, WINDOW, EVENT, replace(QUICK, outcome_iterations=30))
    local = fit_locals(THETA, WINDOW, EVENT, infer(THETA, WINDOW, QUICK).local, QUICK)
    for step in 1e-5 * np.random.default_rng(1).standard_normal((3, len(gradient))):
        above, below = (THETA.with_flat(THETA.flat() + sign * step) for sign in (1, -1))
        change = float(bound(above, local, EVENT) - bound(below, local, EVENT)) / 2
        assert change == pytest.approx(gradient @ step, rel=1e-4)


def test_later_readings_do_not_reach_a_window():
    cut = replace(LONGEST.stay, readings=LONGEST.stay.readings.known_at(8))
    for whole, short in zip(INPUTS.window(LONGEST.stay, 8), INPUTS.window(cut, 8), strict=True):
        np.testing.assert_array_equal(whole, short)


@pytest.mark.parametrize("rows", [[], [("heart_rate", 5.0, 130.0)]])
def test_an_unmeasured_signal_stays_uncertain_even_given_the_outcome(rows):
    window = INPUTS.window(Stay(Readings.from_rows(rows)), 5.0)
    posterior = infer(THETA, window, QUICK)
    assert posterior.mean[1] == 0
    assert 0.8 < posterior.covariance[1, 1] < 1
    tilted = fit_locals(THETA, window, EVENT, posterior.local, QUICK)
    np.testing.assert_array_equal(tilted.loadings[1], [0, 0, 1])


def test_training_finds_the_signal_that_raises_the_hazard():
    theta = learning.learn_globals(LANDMARKS, INPUTS, replace(QUICK, iterations=60))
    heart_rate, pressure = theta.signal_weights
    assert heart_rate > 2 * abs(pressure)


def test_an_interrupted_run_resumes_to_the_same_answer(tmp_path, monkeypatch):
    whole = learning.learn_globals(LANDMARKS, INPUTS, QUICK)
    calls = []

    def interrupted_once(*arguments):
        calls.append(None)
        if len(calls) == 11:
            raise KeyboardInterrupt
        return global_gradient(*arguments)

    monkeypatch.setattr(learning, "CHECKPOINT_EVERY", 2)
    monkeypatch.setattr(learning, "global_gradient", interrupted_once)
    with pytest.raises(KeyboardInterrupt):
        learning.learn_globals(LANDMARKS, INPUTS, QUICK, tmp_path / "run")
    resumed = learning.learn_globals(LANDMARKS, INPUTS, QUICK, tmp_path / "run")
    np.testing.assert_array_equal(resumed.flat(), whole.flat())
    assert len(calls) == 11 + 2 * (QUICK.iterations - 4)

    with pytest.raises(InputError, match="other data or settings"):
        learning.learn_globals(LANDMARKS, INPUTS, replace(QUICK, seed=1), tmp_path / "run")
    (tmp_path / "run").write_text("not a checkpoint")
    with pytest.raises(InputError, match="not a usable checkpoint"):
        learning.learn_globals(LANDMARKS, INPUTS, QUICK, tmp_path / "run")


@pytest.mark.timeout(900)
def test_two_processes_give_the_answer_of_one(monkeypatch):
    alone = learning.learn_globals(LANDMARKS, INPUTS, QUICK)
    monkeypatch.setattr(workers, "cpu_count", lambda: 2)
    monkeypatch.setattr(learning, "CHECKPOINT_EVERY", 2)
    together = learning.learn_globals(LANDMARKS, INPUTS, QUICK)
    np.testing.assert_allclose(together.flat(), alone.flat(), atol=1e-6)
