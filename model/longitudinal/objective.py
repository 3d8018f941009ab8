"""A stay's evidence lower bound, as a function of its local parameters and its points' weights.

Student-t noise is Gaussian noise whose precision is scaled by a Gamma variable λ. The posterior is
approximated by q(f)·Π q(λ_i). The best q(f) for given weights E[λ_i] is the smoother's, which
leaves a bound in the weights and the local parameters alone. The outcome plays no part in it.
"""

from typing import NamedTuple

import numpy as np

from model.arrays import Floats, Ints
from model.compiled import compiled
from model.longitudinal.parameters import DEGREES_OF_FREEDOM, NOISE_FLOOR, SPECIFIC_FLOOR
from model.longitudinal.smoother import Smoothed, smooth

# The bound's curvature in a log-weight lies between ν/2 and (ν+1)/2 near its maximum.
_WEIGHT_CURVATURE = DEGREES_OF_FREEDOM / 2 + 0.2
# Student-t noise says less about its scale than Gaussian noise does, by this factor.
_SCALE_EFFICIENCY = DEGREES_OF_FREEDOM / (DEGREES_OF_FREEDOM + 3)


class Problem(NamedTuple):
    """The unknowns are one vector: the [D, R+2] local table, then each point's log-weight."""

    time: Floats
    signal: Ints
    value: Floats
    carry: Floats
    decay: Floats
    prior_mean: Floats
    prior_sd: Floats


@compiled
def _smooth_at(problem: Problem, unknowns: Floats) -> tuple[Smoothed, Floats, Floats, Floats]:
    signals, width = problem.prior_mean.shape
    loadings, scale = np.empty((signals, width - 1)), np.empty(signals)
    for d in range(signals):
        for r in range(width - 2):
            loadings[d, r] = unknowns[d * width + r]
        loadings[d, -1] = np.sqrt(SPECIFIC_FLOOR**2 + np.exp(2 * unknowns[(d + 1) * width - 2]))
        scale[d] = NOISE_FLOOR**2 + np.exp(2 * unknowns[(d + 1) * width - 1])
    noise = np.empty(len(problem.time))
    for i in range(len(noise)):
        noise[i] = scale[problem.signal[i]] * np.exp(-unknowns[signals * width + i])
    smoothed = smooth(problem.time, problem.signal, problem.value, noise, loadings, problem.carry)
    return smoothed, loadings, scale, noise


@compiled
def bound(problem: Problem, unknowns: Floats, gradient: Floats, curvature: Floats) -> float:
    """The bound up to a constant. Fills in its gradient and its rough diagonal curvature."""
    smoothed, loadings, scale, noise = _smooth_at(problem, unknowns)
    signals, width = problem.prior_mean.shape
    total = smoothed.log_likelihood
    for d in range(signals):
        for r in range(width):
            z = (unknowns[d * width + r] - problem.prior_mean[d, r]) / problem.prior_sd[d, r]
            total -= 0.5 * z * z
            gradient[d * width + r] = -z / problem.prior_sd[d, r]
            curvature[d * width + r] = problem.prior_sd[d, r] ** -2
    for i in range(len(noise)):
        d, u = problem.signal[i], smoothed.score[i]
        weight_at, kappa_at = signals * width + i, (d + 1) * width - 2
        weight = scale[d] / noise[i]
        by_log_noise = 0.5 * noise[i] * (u * u - smoothed.precision[i])
        total += 0.5 * DEGREES_OF_FREEDOM * (unknowns[weight_at] - weight)
        gradient[weight_at] = 0.5 * DEGREES_OF_FREEDOM * (1 - weight) - by_log_noise
        curvature[weight_at] = _WEIGHT_CURVATURE

        for r in range(width - 2):
            gradient[d * width + r] += u * smoothed.latent[i, r] - smoothed.leverage[i, r]
        kappa_slope = loadings[d, -1] - SPECIFIC_FLOOR**2 / loadings[d, -1]
        gradient[kappa_at] += kappa_slope * (u * smoothed.latent[i, -1] - smoothed.leverage[i, -1])
        curvature[kappa_at] += 2 * (kappa_slope * smoothed.leverage[i, -1]) ** 2
        above_floor = 1 - NOISE_FLOOR**2 / scale[d]
        gradient[kappa_at + 1] += 2 * above_floor * by_log_noise
        noise_share = above_floor * noise[i] * smoothed.precision[i]
        curvature[kappa_at + 1] += 2 * _SCALE_EFFICIENCY * noise_share**2
    _add_loading_curvature(problem, smoothed.latent, loadings, noise, curvature)
    return total


@compiled
def _add_loading_curvature(
    problem: Problem, latent: Floats, loadings: Floats, noise: Floats, curvature: Floats
) -> None:
    """Treat w_d as a regression on the fitted g, with errors from v_d and the noise."""
    signals, width = problem.prior_mean.shape
    shared = width - 2
    last_time, variance = np.full(signals, -np.inf), np.ones(signals)
    explained = np.zeros((signals, shared))
    for i in range(len(noise)):
        d = problem.signal[i]
        carry = np.exp(-problem.decay[shared + d] * (problem.time[i] - last_time[d]))
        before = carry**2 * variance[d] + (1 - carry**2) * loadings[d, -1] ** 2
        gain = before / (before + noise[i])
        for r in range(shared):
            surprise = latent[i, r] - carry * explained[d, r]
            curvature[d * width + r] += surprise**2 / (before + noise[i])
            explained[d, r] = carry * explained[d, r] + gain * surprise
        last_time[d], variance[d] = problem.time[i], before * (1 - gain)
