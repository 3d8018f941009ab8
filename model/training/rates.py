"""Learns the rates c at which history fades, under a hazard that is linear in the histories.

The compiled filter has no gradient in c. So each round computes the histories at the current rates
and at slightly higher ones, and TensorFlow follows the line through the two.
"""

from dataclasses import replace

import numpy as np
import tensorflow as tf

from model.cohorts.cohort import Cohort
from model.hazard.inputs import Inputs
from model.longitudinal.parameters import Longitudinal
from model.numerics.arrays import Floats
from model.training.events import FollowUp, marginal_log_likelihood
from model.training.landmarks import gather_landmarks
from model.training.optimiser import Adam

_NUDGE = 0.3  # In log c.
_LONGEST_MOVE = 0.8
_STEPS = 150
_RIDGE = 20.0
_RATE_RANGE = (1 / 96, 1.0)


def improve_rates(cohort: Cohort, model: Longitudinal, follow_up_hours: float, seed: int) -> Floats:
    rates, signals = model.history_rates, len(model.signals)
    doubled = replace(model, history_rates=np.concatenate([rates, rates * np.exp(_NUDGE)]))
    names = [f"history{a + 1}:{name}" for a in range(2 * len(rates)) for name in model.signals]
    table = gather_landmarks(cohort, doubled, names, follow_up_hours, seed)
    rows = np.flatnonzero(table.trusted & (table.at_risk > 0))
    after = FollowUp._make(np.array(table.follow_up(follow_up_hours).at(rows), np.float32))
    weight = table.weight[rows].astype(np.float32)
    events = float(weight @ ((after.observed + after.window) > 0))
    if not events:
        return rates
    history, nudged = np.split(table.centre[rows].reshape(len(rows), -1, signals), 2, axis=1)
    tangent = (nudged - history) / _NUDGE
    inputs = Inputs(names[: len(names) // 2], doubled)

    baseline = tf.Variable(np.log(events / (weight @ after.survived + 1)), dtype=tf.float32)
    alpha, move = tf.Variable(tf.zeros([len(rates), signals])), tf.Variable(tf.zeros(len(rates)))
    slope = tf.Variable(0.0)
    variables = [baseline, alpha, move, slope]
    optimiser = Adam(variables, 0.1, _STEPS)

    @tf.function(autograph=False)
    def step(history: tf.Tensor, tangent: tf.Tensor, variance: tf.Tensor) -> None:
        with tf.GradientTape() as tape:
            moved = history + _LONGEST_MOVE * tf.tanh(move)[:, None] * tangent
            mean = baseline + tf.reduce_sum(moved * alpha, axis=[1, 2])
            fit = marginal_log_likelihood(mean, variance, slope / follow_up_hours, after)
            penalty = _RIDGE * tf.reduce_sum(alpha**2) + tf.reduce_sum(move**2)
            objective = tf.reduce_sum(weight * fit) - penalty
        optimiser.ascend(tape.gradient(objective, variables))

    for count in range(_STEPS):
        if count % 30 == 0:
            gradient = np.tile(alpha.numpy().ravel(), (len(rows), 1))
            variance = table.straight_variance(rows, inputs, gradient).astype(np.float32)
        step(history, tangent, variance)
    return np.clip(rates * np.exp(_LONGEST_MOVE * np.tanh(move.numpy())), *_RATE_RANGE)
