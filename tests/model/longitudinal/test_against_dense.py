"""The O(N) recursions, held to a dense Gaussian process and to numerical integration."""

import numpy as np
import pytest
from scipy import stats

from model.longitudinal import filtering
from model.longitudinal.parameters import Dynamics, dynamics_of
from model.longitudinal.points import NEVER, Points
from model.longitudinal.smoother import prepare, smooth
from model.longitudinal.state import advance, initial_state, project
from model.longitudinal.tracking import Tracker
from model.numerics.compiled import compiled
from tests.support.small_model import (
    dense_covariance,
    dense_posterior,
    random_readings,
    small_model,
)

MODEL = small_model()
DYNAMICS = dynamics_of(MODEL.prior_mean, MODEL.decay(np.zeros(5)), MODEL.inflation)


def points_of(count, hours=12.0):
    return Tracker.start(MODEL, random_readings(MODEL, count, hours)).points


def filtered(points, weights, at, rates):
    state, count = initial_state(5, 3, len(rates)), len(points.time)
    ranks = np.full(count, np.nan)
    filtering.absorb(
        state, points, weights, 0, count, NEVER, DYNAMICS, rates, np.empty(count), ranks
    )
    compiled(advance)(state, at, DYNAMICS.decay, rates)
    size = 3 * (1 + len(rates))
    mean, covariance = np.empty(size), np.empty((size, size))
    compiled(project)(state, DYNAMICS.loadings, rates, mean, covariance)
    return mean, covariance, ranks


@pytest.mark.parametrize(("shared", "signals"), [(2, 3), (1, 7), (6, 34), (9, 8)])
@pytest.mark.parametrize(
    ("count", "hours", "fastest"),
    [(1, 12, 1), (2, 12, 1), (80, 12, 1), (200, 2000, 1), (200, 12, 300), (60, 1e5, 300)],
    ids=["one", "two", "one epoch", "long", "fast", "an epoch each"],
)
def test_the_smoother_is_the_dense_posterior(shared, signals, count, hours, fastest):
    rng = np.random.default_rng(1)
    decay = rng.permutation(np.geomspace(fastest, 0.002, shared + signals))
    dynamics = Dynamics(rng.normal(0, 0.5, (signals, shared + 1)), np.empty(0), decay)
    time = np.sort(rng.choice(rng.uniform(0, hours, count), count))
    signal, value = rng.integers(signals, size=count), rng.standard_normal(count)
    noise = rng.uniform(0.003, 0.5, count)

    chain, fast = prepare(time, signal, value, decay, shared)
    smooth(chain, 2 * noise, -dynamics.loadings, fast)
    log_likelihood = smooth(chain, noise, dynamics.loadings, fast)

    prior = dense_covariance(dynamics, signal, time, signal, time) + np.diag(noise)
    inverse = np.linalg.inv(prior)
    assert log_likelihood == pytest.approx(stats.multivariate_normal(cov=prior).logpdf(value))
    assert fast.score == pytest.approx(inverse @ value)
    assert fast.precision == pytest.approx(inverse.diagonal())
    lag = np.abs(time[:, None] - time)
    for r in range(shared + 1):
        state = np.full(count, r) if r < shared else shared + signal
        with_values = np.exp(-decay[state, None] * lag) * (state[:, None] == state)
        with_values *= dynamics.loadings[signal, r]
        assert fast.latent[:, r] == pytest.approx(with_values @ inverse @ value, abs=1e-8)
        assert fast.leverage[:, r] == pytest.approx((with_values @ inverse).diagonal(), abs=1e-8)


@pytest.mark.parametrize(
    "rate", [0.25, DYNAMICS.decay[2], 1e-4, 3.0], ids=["usual", "c = k", "c near 0", "fast"]
)
@pytest.mark.parametrize("count", [0, 1, 40])
def test_the_history_states_are_the_weighted_integrals(rate, count):
    points, at = points_of(count), 14.0
    weights = np.random.default_rng(2).uniform(0.1, 1.3, count)

    mean, covariance, _ = filtered(points, weights, at, np.array([rate]))

    edges = np.linspace(0, at, 561)
    grid = np.append((edges[1:] + edges[:-1]) / 2, at)
    rho = np.diff(np.exp(-rate * (at - edges))) / -np.expm1(-rate * at)
    rule = np.vstack([np.kron(np.eye(3), w) for w in (np.eye(len(grid))[-1], np.append(rho, 0))])
    noise = DYNAMICS.noise[points.signal] ** 2 / weights
    dense = dense_posterior(
        DYNAMICS, points, noise, np.repeat(range(3), len(grid)), np.tile(grid, 3)
    )
    assert mean == pytest.approx(rule @ dense[0], abs=1e-3)
    assert covariance == pytest.approx(rule @ dense[1] @ rule.T, abs=2e-3)


@pytest.mark.parametrize("at", [0.0, 1e-6, 2e-3])
def test_the_history_of_a_moment_is_the_present(at):
    mean, covariance, _ = filtered(points_of(1), np.ones(1), at, np.array([0.25]))

    assert mean[3:] == pytest.approx(mean[:3], abs=1e-3)
    assert covariance[3:, 3:] == pytest.approx(covariance[:3, :3], abs=2e-3)


@pytest.mark.parametrize("value", [0.3, 2.2, 3.5, 9.0])
@pytest.mark.parametrize("gap", [0.5, 10.0])
def test_a_new_point_gets_the_moments_of_the_student_t_posterior(value, gap):
    before = Points(
        np.zeros(1), np.zeros(1, int), np.zeros(1), np.zeros(1, bool), np.full(1, NEVER)
    )
    both = before.followed_by(before._replace(time=np.array([gap]), value=np.array([value])))
    prior_mean, prior_covariance, _ = filtered(before, np.ones(1), gap, np.empty(0))

    mean, covariance, ranks = filtered(both, np.array([1, np.nan]), gap, np.empty(0))

    f, chance = np.linspace(-15, 15, 30_001), max(gap - 1, 0) / filtering.HOURS_PER_JUMP
    prior = sum(
        share * stats.norm.pdf(f, prior_mean[0], np.sqrt(prior_covariance[0, 0] + extra))
        for share, extra in ((1 - chance, 0), (chance, filtering.JUMP_VARIANCE))
    )
    noise = stats.t(3, f, DYNAMICS.noise[0])
    posterior = prior * noise.pdf(value)
    expected = np.average(f, weights=posterior)
    assert mean[0] == pytest.approx(expected, abs=0.02)
    assert covariance[0, 0] == pytest.approx(
        np.average((f - expected) ** 2, weights=posterior), rel=0.03
    )
    assert ranks[1] == pytest.approx(np.average(noise.cdf(value), weights=prior), abs=1e-3)
