"""Climbs a stay's bound by L-BFGS, scaled by the bound's own curvature.

SciPy's takes no such scaling, and its overhead is larger than a whole sweep.
"""

import numpy as np

from model.longitudinal.objective import Problem, bound, newton_step
from model.numerics.arrays import Floats
from model.numerics.compiled import compiled, subroutine

MOST_SWEEPS = 300
_MEMORY = 5
_LONGEST_STEP = 1.0


@compiled
def maximise(problem: Problem, x: Floats, curvature: Floats, tolerance: float) -> int:
    """Move `x`. Returns the sweeps used, or −1 if the bound is not finite."""
    size = len(x)
    gradient, trial, trial_gradient = np.empty(size), np.empty(size), np.empty(size)
    steps, changes = np.empty((_MEMORY, size)), np.empty((_MEMORY, size))
    height = bound(problem, x, gradient, curvature)
    if not np.isfinite(height):
        return -1
    sweeps, stored = 1, 0
    while sweeps < MOST_SWEEPS:
        direction = _direction(problem, x, gradient, curvature, steps, changes, stored)
        gain = _dot(direction, gradient)
        if gain < tolerance**2 * size:
            break
        gain, length = _shorten(direction, gradient), 1.0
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


@subroutine
def _shorten(direction: Floats, gradient: Floats) -> float:
    """Hold each move to the longest step, and return the bound's slope along what is left.

    Scaling all moves alike would let the wildest reading slow the rest, and a longer record has a
    wilder one. That is kept for where cutting them one by one does not lead uphill.
    """
    longest, whole, cut = _LONGEST_STEP, 0.0, 0.0
    for j in range(len(direction)):
        longest = max(longest, abs(direction[j]))
        whole += gradient[j] * direction[j]
        cut += gradient[j] * min(max(direction[j], -_LONGEST_STEP), _LONGEST_STEP)
    share = 1.0 if cut >= whole * _LONGEST_STEP / longest else _LONGEST_STEP / longest
    for j in range(len(direction)):
        direction[j] = min(max(share * direction[j], -_LONGEST_STEP), _LONGEST_STEP)
    return _dot(direction, gradient)


@subroutine
def _direction(
    problem: Problem,
    x: Floats,
    gradient: Floats,
    curvature: Floats,
    steps: Floats,
    changes: Floats,
    stored: int,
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
    direction = newton_step(problem, x, curvature, direction)
    for age in range(oldest, stored):
        k = age % _MEMORY
        correction = alpha[k] - rho[k] * _dot(changes[k], direction)
        for j in range(len(direction)):
            direction[j] += correction * steps[k, j]
    return direction


@subroutine
def _dot(left: Floats, right: Floats) -> float:
    total = 0.0
    for j in range(len(left)):
        total += left[j] * right[j]
    return total
