"""The local refit: one stay's variational parameters against frozen global ones."""

from dataclasses import dataclass

import numpy as np

from model.arrays import Floats
from model.compiled import compiled
from model.longitudinal.filtering import first_weights
from model.longitudinal.objective import Problem, bound
from model.longitudinal.parameters import Dynamics, Longitudinal, dynamics_of
from model.longitudinal.points import Points
from model.longitudinal.smoother import carry_over

# The root mean square of the steps still to go, each in its own posterior standard deviations.
TOLERANCE = 0.01
_MOST_SWEEPS = 300
_MEMORY = 8
_LONGEST_STEP = 1.5


@dataclass(frozen=True)
class LocalFit:
    local: Floats  # [D, R+2]
    local_variance: Floats  # [D, R+2], from the bound's curvature
    weights: Floats  # [N]: E[λ], near 0 for an outlier
    dynamics: Dynamics
    sweeps: int


def refit(model: Longitudinal, points: Points, tolerance: float = TOLERANCE) -> LocalFit:
    """Maximise the bound from a start that depends on the data alone. Works with no points."""
    decay = model.decay(model.log_spans(points.signal, points.time))
    local, local_variance = model.prior_mean.copy(), model.prior_sd**2
    if not len(points.time):
        return LocalFit(
            local, local_variance, np.empty(0), dynamics_of(local, decay, model.inflation), 0
        )

    # Unmeasured signals stay at their prior, so they are left out of the state.
    measured = np.flatnonzero(np.bincount(points.signal))
    points = points._replace(signal=np.searchsorted(measured, points.signal))
    own_decay = np.concatenate([decay[: model.shared], decay[model.shared + measured]])
    start = local[measured]
    problem = Problem(
        points.time,
        points.signal,
        points.value,
        carry_over(points.time, own_decay),
        own_decay,
        start,
        model.prior_sd[measured],
    )
    # The bound has a mode that believes a wild reading and one that does not. The robust filter
    # weighs the two, so the search starts from its verdict.
    weights = first_weights(points, dynamics_of(start, own_decay, model.inflation[measured]))
    unknowns = np.concatenate([start.ravel(), np.log(weights)])
    curvature = np.empty_like(unknowns)
    sweeps = _maximise(problem, unknowns, curvature, tolerance)
    if sweeps < 0:
        raise ArithmeticError("The local fit met a value that is not finite.")
    local[measured] = unknowns[: start.size].reshape(start.shape)
    local_variance[measured] = 1 / curvature[: start.size].reshape(start.shape)
    weights = np.exp(unknowns[start.size :])
    return LocalFit(
        local, local_variance, weights, dynamics_of(local, decay, model.inflation), sweeps
    )


@compiled
def _maximise(problem: Problem, x: Floats, curvature: Floats, tolerance: float) -> int:
    """L-BFGS, scaled by the bound's own curvature. Moves `x`, and returns the sweeps used or −1.

    SciPy's takes no such scaling, and its overhead is larger than a whole sweep.
    """
    size = len(x)
    gradient, trial, trial_gradient = np.empty(size), np.empty(size), np.empty(size)
    steps, changes = np.empty((_MEMORY, size)), np.empty((_MEMORY, size))
    height = bound(problem, x, gradient, curvature)
    if not np.isfinite(height):
        return -1
    sweeps, stored = 1, 0
    while sweeps < _MOST_SWEEPS:
        direction = _direction(gradient, curvature, steps, changes, stored)
        gain = _dot(direction, gradient)
        if gain < tolerance**2 * size:
            break
        length = 1.0
        for j in range(size):
            if length * abs(direction[j]) > _LONGEST_STEP:
                length = _LONGEST_STEP / abs(direction[j])
        while True:
            for j in range(size):
                trial[j] = x[j] + length * direction[j]
            trial_height = bound(problem, trial, trial_gradient, curvature)
            sweeps += 1
            if trial_height >= height + 1e-4 * length * gain:
                break
            length *= 0.4
            if length < 1e-8:  # Rounding error has taken over.
                return sweeps
        bends_down = _dot(direction, gradient) - _dot(direction, trial_gradient) > 1e-3 * gain
        for j in range(size):
            if bends_down:
                steps[stored % _MEMORY, j] = trial[j] - x[j]
                changes[stored % _MEMORY, j] = gradient[j] - trial_gradient[j]
            x[j], gradient[j] = trial[j], trial_gradient[j]
        stored += bends_down
        height = trial_height
    return sweeps


@compiled
def _direction(
    gradient: Floats, curvature: Floats, steps: Floats, changes: Floats, stored: int
) -> Floats:
    """The two-loop recursion over a ring of the latest steps and their changes of gradient."""
    direction = gradient.copy()
    alpha, rho = np.empty(_MEMORY), np.empty(_MEMORY)
    oldest = max(stored - _MEMORY, 0)
    for age in range(stored - 1, oldest - 1, -1):
        k = age % _MEMORY
        rho[k] = 1 / _dot(steps[k], changes[k])
        alpha[k] = rho[k] * _dot(steps[k], direction)
        for j in range(len(direction)):
            direction[j] -= alpha[k] * changes[k, j]
    for j in range(len(direction)):
        direction[j] /= curvature[j]
    for age in range(oldest, stored):
        k = age % _MEMORY
        correction = alpha[k] - rho[k] * _dot(changes[k], direction)
        for j in range(len(direction)):
            direction[j] += correction * steps[k, j]
    return direction


@compiled
def _dot(left: Floats, right: Floats) -> float:
    total = 0.0
    for j in range(len(left)):
        total += left[j] * right[j]
    return total
