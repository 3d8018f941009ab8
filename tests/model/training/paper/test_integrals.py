import numpy as np
import pytest
import tensorflow as tf
from scipy.integrate import quad

from model.training.paper.integrals import history_cross_covariance, history_variance

# (c, k, t), with the limits c = k, c → 0 and t → 0, and a long stay.
CASES = [(0.1, 0.3, 20), (0.5, 0.01, 48), (0.2, 0.2, 10), (1e-12, 0.3, 10), (0.1, 0.3, 1e-7)]
CASES += [(2.0, 5.0, 900)]


def tensors(*values):
    return [tf.constant(value, tf.float64) for value in values]


def averaged(function, c, t, kink=None):
    near = [p for p in (t - 20 / c, kink) if p is not None and 0 < p < t]
    weighted = quad(lambda s: np.exp(-c * (t - s)) * function(s), 0, t, points=near or None)
    return weighted[0] * c / -np.expm1(-c * t)


def cross_by_quadrature(c, k, t, z):
    return averaged(lambda s: np.exp(-k * abs(s - z)), c, t, z)


@pytest.mark.parametrize(("c", "k", "t"), CASES)
@pytest.mark.parametrize("place", [0, 0.4, 0.999, 1, 1.3])
def test_cross_covariance_matches_quadrature(c, k, t, place):
    found = history_cross_covariance(*tensors(c, k, t, place * t))
    assert float(found) == pytest.approx(cross_by_quadrature(c, k, t, place * t), abs=1e-6)


@pytest.mark.parametrize(("c", "k", "t"), CASES)
def test_variance_matches_quadrature(c, k, t):
    expected = averaged(lambda z: cross_by_quadrature(c, k, t, z), c, t)
    assert float(history_variance(*tensors(c, k, t))) == pytest.approx(expected, abs=1e-6)


def test_with_no_history_the_average_is_the_present_value():
    assert float(history_variance(*tensors(0.1, 0.3, 0))) == 1
    assert float(history_cross_covariance(*tensors(0.1, 0.3, 0, 2))) == pytest.approx(np.exp(-0.6))


@pytest.mark.parametrize(
    "integral", [history_variance, lambda c, k, t: history_cross_covariance(c, k, t, 0.4 * t)]
)
def test_gradients_are_right_where_the_two_rates_are_equal(integral):
    c, k, t = tensors(0.2, 0.2, 10)
    with tf.GradientTape() as tape:
        tape.watch([c, k])
        value = integral(c, k, t)
    h = 1e-4
    expected = [
        (integral(c + h, k, t) - integral(c - h, k, t)) / (2 * h),
        (integral(c, k + h, t) - integral(c, k - h, t)) / (2 * h),
    ]
    np.testing.assert_allclose(tape.gradient(value, [c, k]), expected, rtol=1e-5)
