"""Closed-form integrals of the Matérn-1/2 kernel exp(−k|τ|) under the history weight ρ.

ρ(s) is proportional to exp(−c(t−s)) on [0, t] and integrates to one. The formulae are arranged so
that values and gradients stay exact at c = k, as c → 0 and as t → 0.
"""

import tensorflow as tf

_SMALL = 1e-5


def history_cross_covariance(c: tf.Tensor, k: tf.Tensor, t: tf.Tensor, z: tf.Tensor) -> tf.Tensor:
    """K̄(z), the covariance of the weighted history with the function's value at z ≥ 0.

    The paper's appendix misprints this: the history on both sides of z counts.
    """
    inside = tf.minimum(z, t)
    before = tf.exp(-c * (t - inside)) * inside * _mean_decay((c + k) * inside)
    after = (t - inside) * _mean_decay_between(c * (t - inside), k * (t - inside))
    safe_t = tf.maximum(t, 1e-300)
    average = tf.where(t > 0, (before + after) / (safe_t * _mean_decay(c * t)), 1.0)
    return average * tf.exp(-k * (z - inside))


def history_variance(c: tf.Tensor, k: tf.Tensor, t: tf.Tensor) -> tf.Tensor:
    """I_t, the prior variance of the weighted history."""
    total = (c + k) * t
    brief = total < _SMALL
    difference = _mean_decay(2 * c * t) - _mean_decay_between(2 * c * t, total)
    exact = 2 * difference / (tf.where(brief, tf.ones_like(total), total) * _mean_decay(c * t) ** 2)
    return tf.where(brief, 1 - k * t / 3, exact)


def _mean_decay(x: tf.Tensor) -> tf.Tensor:
    """(1 − exp(−x)) / x, the mean of exp(−u) for u from 0 to x."""
    small = x < _SMALL
    safe = tf.where(small, tf.ones_like(x), x)
    return tf.where(small, 1 - x / 2 + x**2 / 6, -tf.math.expm1(-safe) / safe)


def _mean_decay_between(x: tf.Tensor, y: tf.Tensor) -> tf.Tensor:
    """The mean of exp(−u) for u between x and y."""
    # Unlike tf.minimum and tf.abs, this split has the right gradient where x equals y.
    low, high = tf.where(x < y, x, y), tf.where(x < y, y, x)
    return tf.exp(-low) * _mean_decay(high - low)
