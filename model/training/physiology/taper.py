"""Finds where added signs stop multiplying the risk, as they come to tell of the same illness."""

import numpy as np
from scipy.optimize import minimize

from model.hazard.terms import Taper
from model.numerics.arrays import Floats
from model.training.events import FollowUp

_WIDTH = 0.5
# The risk keeps rising with every sign, and the knee stays among the sickest hours.
_LEAST_KEPT = 0.15
_KNEE_QUANTILES = (0.8, 0.999)


def fit_taper(total: Floats, variance: Floats, weight: Floats, after: FollowUp) -> Taper:
    """`total` is the sum of the terms at landmarks that did not shape them."""
    has_event = (after.observed + after.window) > 0
    hours, events = after.survived + after.window / 2, weight @ has_event

    def loss(point: Floats) -> float:
        scale, knee, kept = point
        gain = scale * Taper(knee, _WIDTH, kept).gain(total)
        log_rate = gain * total + gain**2 * variance / 2
        # The Poisson likelihood, at its best level.
        return (
            np.log(weight @ (hours * np.exp(log_rate))) - weight @ (has_event * log_rate) / events
        )

    knees = np.quantile(total, _KNEE_QUANTILES)
    bounds = [(0.2, 2.0), knees, (_LEAST_KEPT, 1.0)]
    _, knee, kept = minimize(loss, [1.0, knees.mean(), 0.5], bounds=bounds, tol=1e-7).x
    return Taper(round(knee, 4), _WIDTH, round(kept, 4))
