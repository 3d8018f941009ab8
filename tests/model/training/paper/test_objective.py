"""The sparse algebra against GPflow's dense conditionals, and the event term against quadrature."""

import gpflow
import numpy as np
import pytest
import tensorflow as tf
from scipy import stats
from scipy.integrate import quad, trapezoid
from scipy.special import expit

from model.training.events import FollowUp
from model.training.paper import objective
from model.training.paper.parameters import LEAST_NOISE, Globals, Locals
from model.training.paper.windows import Inputs
from tests.support.paper import toy_cohort

POINTS, SHARED = 20, 2


@pytest.fixture(scope="module")
def problem():
    random = np.random.default_rng(0)
    cohort = toy_cohort(10)
    case = max(cohort.cases, key=lambda case: case.end)
    window = Inputs.learn(cohort, [np.ones(1)] * 10).window(case.stay, case.end)
    theta = Globals.initial(2, 1, SHARED, -5.0)._replace(rule_slope=np.array([1, 0, 0.1, -0.1]))
    local = Locals(
        q_mu=random.standard_normal((4, POINTS)),
        q_sqrt=0.5 * np.eye(POINTS) + np.tril(0.1 * random.standard_normal((4, POINTS, POINTS))),
        loadings=0.4 * random.standard_normal((2, 3)),
        log_noise=np.array([0.0, -0.3]),
    )
    return theta, local, window, objective.project(theta, window, POINTS)


def dense_latents(theta, local, window, hours):
    """Each latent function's mean and full covariance at `hours`, worked in the paper's minutes."""
    spans = 60 * np.r_[[window.last_times.max()] * SHARED, window.last_times]
    lengths = 0.1 + 15_000 * expit(theta.rule_slope * np.log(spans) + theta.rule_intercept)
    grid = np.linspace(0, 60 * window.span, POINTS)[:, None]
    for length, q_mu, q_sqrt in zip(lengths, local.q_mu, local.q_sqrt, strict=True):
        kernel = gpflow.kernels.Matern12(lengthscales=2 * length)
        mean, covariance = gpflow.conditionals.conditional(
            60 * hours[:, None],
            grid,
            kernel,
            q_mu[:, None],
            q_sqrt=tf.constant(q_sqrt[None]),
            white=True,
            full_cov=True,
        )
        yield mean.numpy()[:, 0], covariance.numpy()[0]


def mixing(local):
    return np.hstack([local.loadings[:, :SHARED], np.diag(local.loadings[:, SHARED])])


def test_longitudinal_term_matches_dense_conditionals_and_scipy(problem):
    theta, local, window, projection = problem
    rows = window.present > 0
    means, covariances = zip(*dense_latents(theta, local, window, window.time[rows]), strict=True)
    weights = mixing(local)[window.signal[rows]].T
    mean = (weights * means).sum(axis=0)
    sd = np.sqrt((weights**2 * [np.diag(own) for own in covariances]).sum(axis=0))
    noise = LEAST_NOISE + np.exp(local.log_noise)[window.signal[rows]]
    z = np.linspace(-8, 8, 801)[:, None]
    density = stats.t.logpdf(window.value[rows], 3, mean + sd * z, noise)
    expected = trapezoid(stats.norm.pdf(z) * density, z, axis=0).sum()
    for q_mu, q_sqrt in zip(local.q_mu, local.q_sqrt, strict=True):
        S = q_sqrt @ q_sqrt.T
        expected -= (np.trace(S) + q_mu @ q_mu - POINTS - np.linalg.slogdet(S)[1]) / 2
    found = objective.longitudinal_term(local, window, projection)
    assert float(found) == pytest.approx(expected, abs=2e-3)


def test_history_moments_match_a_riemann_sum_of_the_dense_posterior(problem):
    theta, local, window, projection = problem
    hours = window.span * (np.arange(600) + 0.5) / 600
    weight = np.exp(np.exp(theta.log_history_rate) * hours)
    weight /= weight.sum()
    latents = list(dense_latents(theta, local, window, hours))
    variances = np.diag([weight @ covariance @ weight for _, covariance in latents])
    mean, covariance = objective.history_moments(local, projection)
    np.testing.assert_allclose(mean, mixing(local) @ [weight @ m for m, _ in latents], atol=1e-4)
    np.testing.assert_allclose(covariance, mixing(local) @ variances @ mixing(local).T, atol=1e-4)


@pytest.mark.parametrize("slope", [0.0, -0.03])
@pytest.mark.parametrize(("survived", "observed", "window"), [(9, 1, 0), (9, 0, 0), (9, 0, 24)])
def test_event_term_is_the_expected_log_likelihood(slope, survived, observed, window):
    mean, sd = -4.0, 0.8

    def log_likelihood(x):
        def survival(hours):
            return np.exp(-quad(lambda s: np.exp(x + slope * s), 0, hours)[0])

        if window:
            return np.log(survival(survived) - survival(survived + window))
        return np.log(survival(survived)) + observed * (x + slope * survived)

    expected = quad(lambda z: stats.norm.pdf(z) * log_likelihood(mean + sd * z), -6, 6)[0]
    draws = stats.norm.ppf((np.arange(1000) + 0.5) / 1000)
    given = [tf.constant(v, tf.float64) for v in (mean, sd**2, slope, survived, observed, window)]
    found = objective.event_term(*given[:3], FollowUp(*given[3:]), draws)
    assert float(found) == pytest.approx(expected, abs=1e-3)
