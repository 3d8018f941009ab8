"""Draws a stay's local parameters and weights from their posterior, by Hamiltonian Monte Carlo.

The bound that a refit climbs is also the log-density of the local parameters and the log-weights,
with the signals integrated out. Its peak serves one stay well. But global parameters that are
fitted to many peaks come out biased: a peak's weights are all near one, so the spread that the
weights should explain is booked as noise, and κ takes over from the shared functions. By Fisher's
identity, gradients that are averaged over the posterior are those of the exact likelihood.
"""

from typing import NamedTuple

import numpy as np

from model.longitudinal.objective import Problem, bound, problem_of
from model.longitudinal.parameters import Longitudinal
from model.longitudinal.points import Points
from model.longitudinal.refit import refit
from model.numerics.arrays import Floats
from model.numerics.compiled import compiled

_TRAJECTORIES, _WARM_UP = 10, 3
_TURN = 1.4  # A trajectory's length in standard deviations: about a quarter of an orbit.
_START_TOLERANCE = 0.05


class Draw(NamedTuple):
    """One draw, and the local parameters' posterior moments as the whole chain estimates them."""

    local: Floats  # [D, R+2]
    weights: Floats  # [N]
    mean: Floats  # [D, R+2]
    variance: Floats  # [D, R+2]


def draw_posterior(model: Longitudinal, points: Points, rng: np.random.Generator) -> Draw:
    """For at least one point. A signal that has none stays at its prior."""
    peak = refit(model, points, _START_TOLERANCE)
    measured, signal = np.unique(points.signal, return_inverse=True)
    decay = model.decay(model.log_spans(points.signal, points.time))
    decay = np.concatenate([decay[: model.shared], decay[model.shared + measured]])
    prior = model.prior_mean[measured], model.prior_sd[measured]
    problem = problem_of(points.time, signal, points.value, decay, *prior, False)
    start = np.concatenate([peak.local[measured].ravel(), np.log(peak.weights)])
    pushes = rng.standard_normal((_TRAJECTORIES, len(start)))
    path, slopes = _wander(problem, start, pushes, np.log1p(-rng.random(_TRAJECTORIES)))

    shape, size = prior[0].shape, prior[0].size
    away = (path - start)[_WARM_UP:, :size].reshape(-1, *shape)
    pull = slopes[_WARM_UP:, :size].reshape(-1, *shape)
    # By Stein's identity, `pull` and `away·pull + 1` average zero. Added in this proportion they
    # cancel all of the chain's noise where the posterior is Gaussian.
    width = peak.local_variance[measured]
    shift = np.mean(away + width * pull, axis=0)
    square = np.mean(away**2 + width * (away * pull + 1), axis=0)
    local, mean, variance = peak.local.copy(), peak.local.copy(), peak.local_variance.copy()
    local[measured] += away[-1]
    mean[measured] += shift
    variance[measured] = square - shift**2
    return Draw(local, np.exp(path[-1, size:]), mean, variance)


@compiled
def _wander(
    problem: Problem, start: Floats, pushes: Floats, log_chances: Floats
) -> tuple[Floats, Floats]:
    """The place after each trajectory, and the log-density's gradient there."""
    size = len(start)
    place, slope, mass, unused = start.copy(), np.empty(size), np.empty(size), np.empty(size)
    height = bound(problem, place, slope, mass)
    sd = 1 / np.sqrt(mass)
    path, slopes = np.empty_like(pushes), np.empty_like(pushes)
    stride = min(1.3 * size**-0.25, 0.5)  # A trajectory's error in energy grows as size·stride⁴.
    for n in range(len(pushes)):
        trial, trial_slope, speed = place.copy(), slope.copy(), pushes[n].copy()
        trial_height = height
        for _ in range(int(np.ceil(_TURN / stride))):
            for j in range(size):
                speed[j] += 0.5 * stride * sd[j] * trial_slope[j]
                trial[j] += stride * sd[j] * speed[j]
            trial_height = bound(problem, trial, trial_slope, unused)
            for j in range(size):
                speed[j] += 0.5 * stride * sd[j] * trial_slope[j]
        gain = trial_height - height
        for j in range(size):
            gain += 0.5 * (pushes[n, j] ** 2 - speed[j] ** 2)
        if gain > log_chances[n]:
            place, slope, height = trial, trial_slope, trial_height
        elif n < _WARM_UP:
            stride *= 0.6
        for j in range(size):
            path[n, j], slopes[n, j] = place[j], slope[j]
    return path, slopes
