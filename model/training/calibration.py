"""Sets the hazard's level, scale and slope, so that H is right at the policy's horizon."""

from typing import NamedTuple

import numpy as np
import tensorflow as tf
from scipy.optimize import minimize

from model.numerics.arrays import Floats
from model.training.events import FollowUp, marginal_log_likelihood

SCALE_LIMITS = (0.2, 1.5)
_STEEPEST = 5.0  # The most that the log-hazard may change over the follow-up.


class Calibration(NamedTuple):
    shift: float
    scale: float
    slope: float


def calibrate(
    mean: Floats, variance: Floats, weight: Floats, after: FollowUp, scales: tuple[float, float]
) -> Calibration:
    """The most likely calibration whose scale lies within `scales`."""
    centre, hours = float(np.average(mean, weights=weight)), max(float(after.survived.max()), 1.0)
    events = weight @ ((after.observed + after.window) > 0)

    def loss(point: Floats) -> tuple[float, Floats]:
        unknowns = tf.constant(point)
        with tf.GradientTape() as tape:
            tape.watch(unknowns)
            level, scale, tilt = tf.unstack(unknowns)
            log_hazard = level + scale * (mean - centre)
            fit = marginal_log_likelihood(log_hazard, scale**2 * variance, tilt / hours, after)
            value = -tf.reduce_sum(weight * fit) / events
        return float(value), tape.gradient(value, unknowns).numpy()

    start = [centre, float(np.clip(1.0, *scales)), 0.0]
    bounds = [(centre - 10, centre + 10), scales, (-_STEEPEST, _STEEPEST)]
    level, scale, tilt = minimize(loss, start, jac=True, bounds=bounds, tol=1e-7).x
    return Calibration(
        float(level - scale * centre), float(scale), float(np.clip(tilt / hours, -1, 1))
    )
