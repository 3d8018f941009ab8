"""The paper's hazard, fitted to features that were computed first."""

from typing import NamedTuple

import numpy as np
import tensorflow as tf
from scipy.optimize import minimize
from scipy.stats import norm

from model.numerics.arrays import Floats
from model.study.forecasts import Forecast
from model.training.paper.landmarks import Landmarks
from model.training.paper.objective import event_term, log_hazard_moments
from model.training.paper.parameters import Globals

# Even quantiles stand in for random draws, so that L-BFGS-B has a fixed objective.
_DRAWS = norm.ppf((np.arange(16) + 0.5) / 16)


class Features(NamedTuple):
    """One row a point: x_t, and the mean and covariance of the signals' weighted histories."""

    covariates: Floats
    mean: Floats
    covariance: Floats

    @classmethod
    def certain(cls, covariates: Floats, mean: Floats) -> "Features":
        return cls(covariates, mean, np.zeros((len(mean), 1, 1)))


def fit_hazard(template: Globals, features: Features, landmarks: Landmarks) -> Globals:
    """`template` with the α, γ, b and a that maximise the expected event log-likelihood.

    The weights have standard normal priors, which matter only where events are very few.
    """
    signals, covariates = features.mean.shape[1], features.covariates.shape[1]
    hours = landmarks.longest_follow_up()

    def unpack(vector: tf.Tensor) -> Globals:
        return template._replace(
            signal_weights=vector[:signals],
            covariate_weights=vector[signals : signals + covariates],
            baseline=vector[-2],
            slope=vector[-1] / hours,
        )

    @tf.function(autograph=False)
    def loss(vector: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        with tf.GradientTape() as tape:
            tape.watch(vector)
            theta = unpack(vector)
            moments = log_hazard_moments(theta, *features)
            after = tf.nest.map_structure(tf.constant, landmarks.after)
            fit = tf.reduce_sum(event_term(*moments, theta.slope, after, _DRAWS))
            value = (tf.reduce_sum(vector[:-2] ** 2) / 2 - fit) / len(landmarks.time)
        return value, tape.gradient(value, vector)

    found = minimize(
        lambda vector: tuple(part.numpy() for part in loss(vector)),
        np.r_[np.zeros(signals + covariates), landmarks.log_event_rate(), 0.0],
        jac=True,
        method="L-BFGS-B",
        # Wide enough never to bind, and narrow enough that no trial step overflows.
        bounds=[(-5, 5)] * (signals + covariates) + [(-50, 10), (-30, 30)],
    )
    return unpack(found.x)


def forecast(theta: Globals, features: Features) -> Forecast:
    mean, variance = (part.numpy() for part in log_hazard_moments(theta, *features))
    return Forecast.of_log_hazard(mean, np.sqrt(np.maximum(variance, 0)), float(theta.slope))
