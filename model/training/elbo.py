"""A stay's longitudinal ELBO in GPflow, as a dense Gaussian process.

It is the bound that `model.longitudinal.objective` computes in O(N), with every constant, in a
form that TensorFlow can differentiate with respect to the global parameters.
"""

import gpflow
import numpy as np
import tensorflow as tf
from scipy.special import gammaln

from model.longitudinal.parameters import (
    DEGREES_OF_FREEDOM,
    NOISE_FLOOR,
    SCALE_RANGE_MINUTES,
    SHORTEST_SCALE_MINUTES,
    SPECIFIC_FLOOR,
)

_UNIT_KERNEL = gpflow.kernels.Matern12()
gpflow.set_trainable(_UNIT_KERNEL, False)

_PRIOR_SHAPE = DEGREES_OF_FREEDOM / 2
_SHAPE = _PRIOR_SHAPE + 0.5
_WEIGHT_CONSTANT = float(
    _SHAPE * (1 - np.log(_SHAPE))
    + gammaln(_SHAPE)
    + _PRIOR_SHAPE * np.log(_PRIOR_SHAPE)
    - gammaln(_PRIOR_SHAPE)
)


def length_scales(slope: tf.Tensor, intercept: tf.Tensor, log_spans: tf.Tensor) -> tf.Tensor:
    """The paper's rule, as GPflow counts it: 2l, here in hours."""
    minutes = SHORTEST_SCALE_MINUTES + SCALE_RANGE_MINUTES * tf.sigmoid(
        slope * log_spans + intercept
    )
    return 2 * minutes / 60


def signal_covariance(
    time: tf.Tensor, signal: tf.Tensor, local: tf.Tensor, scales: tf.Tensor
) -> tf.Tensor:
    """The prior covariance of f at the points."""
    shared = local.shape[1] - 2
    own = tf.gather(local, signal)
    lag = tf.abs(time[:, None] - time[None, :])
    kappa = tf.sqrt(SPECIFIC_FLOOR**2 + tf.exp(2 * own[:, shared]))
    same_signal = tf.cast(signal[:, None] == signal[None, :], lag.dtype)
    specific = _UNIT_KERNEL.K_r(lag / tf.gather(scales[shared:], signal)[:, None])
    covariance = same_signal * kappa[:, None] * kappa[None, :] * specific
    for r in range(shared):
        covariance += own[:, r, None] * own[None, :, r] * _UNIT_KERNEL.K_r(lag / scales[r])
    return covariance


def longitudinal_elbo(
    time: tf.Tensor,
    signal: tf.Tensor,
    value: tf.Tensor,
    weights: tf.Tensor,
    local: tf.Tensor,
    scales: tf.Tensor,
) -> tf.Tensor:
    """The bound on log p(y | local parameters), with q(f) at its optimum for these weights."""
    noise = (NOISE_FLOOR**2 + tf.exp(2 * tf.gather(local[:, -1], signal))) / weights
    covariance = signal_covariance(time, signal, local, scales) + tf.linalg.diag(noise)
    weight_terms = _PRIOR_SHAPE * (tf.math.log(weights) - weights) + _WEIGHT_CONSTANT
    return _log_density(value, covariance) + tf.reduce_sum(weight_terms)


def _log_density(value: tf.Tensor, covariance: tf.Tensor) -> tf.Tensor:
    """A zero-mean Gaussian's. Its closed-form gradient is several times cheaper than Cholesky's."""

    @tf.custom_gradient
    def density(covariance: tf.Tensor) -> tuple[tf.Tensor, object]:
        root = tf.linalg.cholesky(covariance)
        column = value[:, None]

        def gradient(upstream: tf.Tensor) -> tf.Tensor:
            inverse_root = tf.linalg.triangular_solve(root, tf.linalg.diag(tf.ones_like(value)))
            inverse = tf.matmul(inverse_root, inverse_root, transpose_a=True)
            score = inverse @ column
            return 0.5 * upstream * (score * tf.transpose(score) - inverse)

        return gpflow.logdensities.multivariate_normal(column, 0 * column, root)[0], gradient

    return density(covariance)


def expected_log_prior(
    local: tf.Tensor, local_variance: tf.Tensor, mean: tf.Tensor, sd: tf.Tensor
) -> tf.Tensor:
    """Per entry. Without the variance, the priors would shrink onto the point estimates."""
    return gpflow.logdensities.gaussian(local, mean, sd**2) - 0.5 * local_variance / sd**2
