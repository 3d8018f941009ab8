"""The time-to-event likelihood at landmarks, for observed, right- and interval-censored events."""

from typing import NamedTuple

import numpy as np
import tensorflow as tf
from numpy.polynomial.hermite_e import hermegauss

from model.events.outcome import Outcome
from model.numerics.arrays import Floats, Ints

_NODES, _WEIGHTS = hermegauss(12)
# An interval can last weeks. Once the log-hazard has risen this far in it the event is certain, and
# any more would overflow.
_MOST_RISE = 30.0


class FollowUp(NamedTuple):
    """What followed each landmark, in hours since it.

    No event for `survived`; then either one at that moment (`observed` is 1), one within the next
    `window`, or, where both are 0, nothing more is known.
    """

    survived: Floats
    observed: Floats
    window: Floats

    def at(self, rows: Ints) -> "FollowUp":
        return FollowUp(self.survived[rows], self.observed[rows], self.window[rows])


def follow_up(outcome: Outcome, landmarks: Floats, limit: float = np.inf) -> FollowUp:
    """Follow each landmark for at most `limit` hours. Landmarks must precede `outcome.latest`.

    An interval that opens within the limit is kept whole: cutting it would keep the survivors of
    that stretch and drop its events.
    """
    earliest = np.maximum(outcome.earliest - landmarks, 0.0)
    seen = (earliest <= limit) if outcome.kind == "observed" else (earliest < limit)
    window = np.zeros_like(earliest)
    if outcome.kind == "interval":
        window[seen] = (outcome.latest - landmarks - earliest)[seen]
    return FollowUp(np.minimum(earliest, limit), seen * float(outcome.kind == "observed"), window)


def exposure(slope: tf.Tensor, hours: tf.Tensor) -> tf.Tensor:
    """`model.hazard.horizon.exposure`, with a gradient that is finite at slope 0."""
    x = slope * hours
    small = tf.abs(x) < 1e-3
    safe = tf.where(small, tf.ones_like(x), x)
    return hours * tf.where(small, 1 + x / 2 + x * x / 6, tf.math.expm1(safe) / safe)


def log_likelihood(log_hazard: tf.Tensor, slope: tf.Tensor, after: FollowUp) -> tf.Tensor:
    """log p(T, δ | log-hazard). The arguments broadcast."""
    log_hazard_then = log_hazard + slope * after.survived
    log_survival = -tf.exp(log_hazard) * exposure(slope, after.survived)
    in_window = after.window > 0
    window = tf.where(in_window, after.window, tf.ones_like(after.window))
    rise = tf.minimum(slope, _MOST_RISE / window)
    accumulated = tf.exp(log_hazard_then) * exposure(rise, window)
    log_in_window = tf.math.log(-tf.math.expm1(-accumulated) + 1e-30)
    interval_term = tf.where(in_window, log_in_window, tf.zeros_like(log_in_window))
    return log_survival + after.observed * log_hazard_then + interval_term


def marginal_log_likelihood(
    mean: tf.Tensor, variance: tf.Tensor, slope: tf.Tensor, after: FollowUp
) -> tf.Tensor:
    """log E[p(T, δ | log-hazard)] under a Gaussian log-hazard, by Gauss-Hermite quadrature.

    This is the most that the ELBO's event term, less the added KL, can reach when the outcome is
    allowed to tilt the posterior. So training gets the joint bound, while the posterior that it
    starts from, which is the one used to predict, never sees the outcome.
    """
    nodes = tf.constant(_NODES[:, None], mean.dtype)
    log_weights = tf.constant(np.log(_WEIGHTS / _WEIGHTS.sum())[:, None], mean.dtype)
    log_hazard = tf.minimum(mean + tf.sqrt(variance + 1e-8) * nodes, 10.0)
    return tf.reduce_logsumexp(log_weights + log_likelihood(log_hazard, slope, after), axis=0)
