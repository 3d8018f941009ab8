import numpy as np
import pytest

from model.longitudinal.parameters import DEGREES_OF_FREEDOM, dynamics_of
from model.longitudinal.points import LONE, NEVER, Points
from model.training.sampling import draw_posterior
from tests.support.small_model import dense_covariance, small_model

MODEL = small_model(prior_sd=np.tile([0.1, 0.1, 0.4, 0.5], (3, 1)))
POINTS = Points(
    np.array([0.0, 0, 1, 1, 2, 3]),
    np.array([0, 1, 0, 1, 0, 0]),
    np.array([0.2, -1.8, 1.4, -1.6, 0.1, 0.3]),
    np.full(6, LONE),
    np.full(6, NEVER),
)


def by_importance_sampling(rng, count=20_000):
    """Draws from the prior, weighed by the dense Gaussian likelihood."""
    local = rng.normal(MODEL.prior_mean, MODEL.prior_sd, (count, 3, 4))
    weights = rng.gamma(DEGREES_OF_FREEDOM / 2, 2 / DEGREES_OF_FREEDOM, (count, 6))
    decay = MODEL.decay(MODEL.log_spans(POINTS.signal, POINTS.time))
    seen, covariance = (POINTS.signal, POINTS.time), np.empty((count, 6, 6))
    for n in range(count):
        dynamics = dynamics_of(local[n], decay, MODEL.inflation)
        noise = dynamics.noise[POINTS.signal] ** 2 / weights[n]
        covariance[n] = dense_covariance(dynamics, *seen, *seen) + np.diag(noise)
    square = POINTS.value @ np.linalg.inv(covariance) @ POINTS.value
    return local, weights, np.exp(-square / 2) / np.sqrt(np.linalg.det(covariance))


def test_draws_follow_the_exact_posterior():
    rng = np.random.default_rng(0)
    local, weights, mass = by_importance_sampling(rng)

    draws = [draw_posterior(MODEL, POINTS, rng) for _ in range(1500)]

    square = np.mean([d.variance + (d.mean - MODEL.prior_mean) ** 2 for d in draws], axis=0)
    assert square == pytest.approx(np.average((local - MODEL.prior_mean) ** 2, 0, mass), rel=0.1)
    assert np.mean([d.mean for d in draws], axis=0) == pytest.approx(
        np.average(local, 0, mass), abs=0.025
    )
    assert np.mean([np.log(d.weights) for d in draws], axis=0) == pytest.approx(
        np.average(np.log(weights), 0, mass), abs=0.1
    )
