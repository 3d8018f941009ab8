"""One stay's ELBO, on GPflow's Matérn-1/2 kernel, Student-t likelihood and Gaussian KL."""

from typing import NamedTuple

import gpflow
import tensorflow as tf

from model.longitudinal.parameters import DEGREES_OF_FREEDOM
from model.training.elbo import length_scales
from model.training.events import FollowUp, log_likelihood
from model.training.paper.integrals import history_cross_covariance, history_variance
from model.training.paper.parameters import LEAST_NOISE, Globals, Locals
from model.training.paper.windows import Window

# Both have unit scale, and their arguments are scaled instead: the scales differ from row to row.
_KERNEL = gpflow.kernels.Matern12()
_LIKELIHOOD = gpflow.likelihoods.StudentT(scale=1.0, df=DEGREES_OF_FREEDOM)
gpflow.set_trainable([_KERNEL, _LIKELIHOOD], False)

# Keeps the square root of a variance differentiable when all the loadings are zero.
JITTER = 1e-12


class Projection(NamedTuple):
    """Everything in the ELBO that the local parameters leave alone.

    The kernel is Markov, so a row of K_NZ·K_ZZ⁻¹ is zero except at the inducing points to its
    `left` and `right`. A reading meets R+1 latent functions: the shared ones and its own.
    """

    prior_root: tf.Tensor  # [R+D, M, M]: chol(K_ZZ)
    cell: tf.Tensor  # [N, R+1]: latent·M + the inducing point on the left
    left: tf.Tensor  # [N, R+1]
    right: tf.Tensor  # [N, R+1]
    residual: tf.Tensor  # [N, R+1]: the diagonal of K_NN − K_NZ·K_ZZ⁻¹·K_ZN
    history: tf.Tensor  # [R+D, M]: chol(K_ZZ)⁻¹·K̄
    history_residual: tf.Tensor  # [R+D]: I_t − K̄·K_ZZ⁻¹·K̄


def project(theta: Globals, window: Window, inducing_points: int) -> Projection:
    shared = theta.rule_slope.shape[0] - window.measured.shape[0]
    last_times = tf.concat([[tf.reduce_max(window.last_times)] * shared, window.last_times], 0)
    scales = length_scales(theta.rule_slope, theta.rule_intercept, tf.math.log(60 * last_times))
    step = window.span / (inducing_points - 1)
    grid = step * tf.range(inducing_points, dtype=tf.float64)
    lag = tf.abs(grid[:, None] - grid)
    prior_root = tf.linalg.cholesky(_KERNEL.K_r(lag / scales[:, None, None]))

    own = shared + window.signal[:, None]
    latent = tf.concat([tf.range(shared, dtype=tf.int64) + tf.zeros_like(own), own], axis=1)
    position = tf.minimum(tf.floor(window.time / step), inducing_points - 2)[:, None]
    past_left = window.time[:, None] - position * step
    scale = tf.gather(scales, latent)
    to_left, to_right, across = (
        _KERNEL.K_r(distance / scale) for distance in (past_left, step - past_left, step)
    )
    left = (to_left - across * to_right) / (1 - across**2)
    right = (to_right - across * to_left) / (1 - across**2)

    rate = tf.exp(theta.log_history_rate)
    cross = history_cross_covariance(rate, 1 / scales[:, None], window.span, grid)
    history = tf.linalg.triangular_solve(prior_root, cross[..., None])[..., 0]
    total = history_variance(rate, 1 / scales, window.span)
    return Projection(
        prior_root=prior_root,
        cell=latent * inducing_points + tf.cast(position, tf.int64),
        left=left,
        right=right,
        residual=tf.nn.relu(1 - left * to_left - right * to_right),
        history=history,
        history_residual=tf.nn.relu(total - tf.reduce_sum(history**2, axis=1)),
    )


def signal_moments(
    local: Locals, window: Window, projection: Projection
) -> tuple[tf.Tensor, tf.Tensor]:
    """The mean and variance of q(f_d) at each row of the window."""
    mean = tf.reduce_sum(projection.prior_root * local.q_mu[:, None, :], axis=2)
    root = projection.prior_root @ local.q_sqrt
    variance = tf.reduce_sum(root**2, axis=2)
    with_next = tf.reduce_sum(root * tf.roll(root, -1, axis=1), axis=2)
    table = [mean, tf.roll(mean, -1, axis=1), variance, tf.roll(variance, -1, axis=1), with_next]
    rows = tf.gather(tf.reshape(tf.stack(table, axis=2), [-1, len(table)]), projection.cell)
    left_mean, right_mean, left_variance, right_variance, covariance = tf.unstack(rows, axis=2)

    left, right = projection.left, projection.right
    latent_mean = left * left_mean + right * right_mean
    latent_variance = (
        projection.residual
        + left**2 * left_variance
        + right**2 * right_variance
        + 2 * left * right * covariance
    )
    loadings = tf.gather(local.loadings, window.signal)
    return (
        tf.reduce_sum(loadings * latent_mean, axis=1),
        tf.reduce_sum(loadings**2 * latent_variance, axis=1) + JITTER,
    )


def history_moments(local: Locals, projection: Projection) -> tuple[tf.Tensor, tf.Tensor]:
    """The mean [D] and covariance [D, D] of the signals' weighted histories."""
    spread = tf.reduce_sum(projection.history[:, :, None] * local.q_sqrt, axis=1)
    mean = tf.reduce_sum(projection.history * local.q_mu, axis=1)
    variance = projection.history_residual + tf.reduce_sum(spread**2, axis=1)
    mixing = tf.concat([local.loadings[:, :-1], tf.linalg.diag(local.loadings[:, -1])], axis=1)
    return tf.linalg.matvec(mixing, mean), tf.matmul(mixing * variance, mixing, transpose_b=True)


def log_hazard_moments(
    theta: Globals, covariates: tf.Tensor, mean: tf.Tensor, covariance: tf.Tensor
) -> tuple[tf.Tensor, tf.Tensor]:
    """The mean and variance of log λ(t; t), from `history_moments`. Leading axes broadcast."""
    weights = theta.signal_weights
    fixed = theta.baseline + tf.reduce_sum(theta.covariate_weights * covariates, axis=-1)
    return (
        fixed + tf.reduce_sum(weights * mean, axis=-1),
        tf.reduce_sum(weights[:, None] * covariance * weights, axis=[-2, -1]),
    )


def longitudinal_term(local: Locals, window: Window, projection: Projection) -> tf.Tensor:
    """E log p(y | f), by Gauss-Hermite quadrature, less the KL of each independent q(u)."""
    mean, variance = signal_moments(local, window, projection)
    noise = tf.gather(LEAST_NOISE + tf.exp(local.log_noise), window.signal)
    expected = _LIKELIHOOD.variational_expectations(
        window.time[:, None],
        (mean / noise)[:, None],
        (variance / noise**2)[:, None],
        (window.value / noise)[:, None],
    )
    fit = tf.reduce_sum(window.present * (expected - tf.math.log(noise)))
    return fit - gpflow.kullback_leiblers.gauss_kl(tf.transpose(local.q_mu), local.q_sqrt)


def event_term(
    mean: tf.Tensor, variance: tf.Tensor, slope: tf.Tensor, after: FollowUp, draws: tf.Tensor
) -> tf.Tensor:
    """E log p(T, δ | f) for a Gaussian log-hazard. `draws` [S] are standard normal.

    Survival and an observed event have closed forms. An interval takes the reparameterised mean.
    """
    nothing = tf.zeros_like(after.window)
    # E λ = exp(mean + variance/2), whereas E log λ = mean.
    exact = log_likelihood(mean + variance / 2, slope, after._replace(window=nothing))
    exact -= after.observed * variance / 2
    sampled = (mean + slope * after.survived)[..., None] + (
        tf.sqrt(variance + JITTER)[..., None] * draws
    )
    in_window = FollowUp(nothing[..., None], nothing[..., None], after.window[..., None])
    return exact + tf.reduce_mean(log_likelihood(sampled, slope, in_window), axis=-1)


def elbo(
    theta: Globals,
    local: Locals,
    window: Window,
    projection: Projection,
    event: tuple[FollowUp, tf.Tensor] | None,
) -> tf.Tensor:
    """`event` holds the follow-up and the Monte Carlo draws. None leaves the outcome out."""
    bound = longitudinal_term(local, window, projection)
    if event is None:
        return bound
    moments = log_hazard_moments(theta, window.covariates, *history_moments(local, projection))
    return bound + event_term(*moments, theta.slope, *event)
