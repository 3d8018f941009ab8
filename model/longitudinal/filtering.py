"""Carries the posterior forward through points, at a fixed cost for each.

A point that a refit has weighed enters as a Gaussian of that weight. A newer one has no later
neighbour to vouch for it, so its update averages over the Student-t's scale mixture and keeps the
first two moments. The mixture also allows that the signal really jumped: otherwise a first high
lactate, or a lasting step in pressure, would be written off as noise.
"""

import math
from typing import NamedTuple

import numpy as np

from model.longitudinal.collapse import TOGETHER_HOURS
from model.longitudinal.parameters import DEGREES_OF_FREEDOM, Dynamics
from model.longitudinal.points import CONFIRMED, NEVER, STEADY, Points
from model.longitudinal.state import State, advance, initial_state, project
from model.longitudinal.tallies import DOUBT, LAST_TIME, record
from model.numerics.arrays import Floats, Ints
from model.numerics.compiled import compiled, subroutine

# The trapezoid rule in log λ, wide enough for a reading hundreds of σ away.
_PRECISIONS = np.exp(np.arange(-11.0, 2.5, 1.1))
_MASSES = (_PRECISIONS * np.exp(-_PRECISIONS)) ** (DEGREES_OF_FREEDOM / 2)
_MASSES /= _MASSES.sum()
_OUTLIER_PRECISION = 0.1

JUMP_VARIANCE = 3.0  # In population variances.
HOURS_PER_JUMP = 150.0  # Applies to the part of a gap beyond its first hour.
JUMP_CHANCE_IF_STEADY = 0.1
JUMP_CHANCE_AFTER_OUTLIER = 0.5


class Output(NamedTuple):
    """The posterior at each time asked for, and what the filter made of each point."""

    mean: Floats  # [T, layers·D]
    covariance: Floats  # [T, layers·D, layers·D]
    tallies: Floats  # [T, tallies, D]
    weight: Floats  # [N]: E[λ]
    rank: Floats  # [N]: the point's quantile in its own forecast


def first_weights(points: Points, dynamics: Dynamics) -> Floats:
    state = initial_state(len(dynamics.decay), len(dynamics.noise), 0)
    unweighed = np.full(len(points.time), np.nan)
    weight, rank = np.empty_like(unweighed), np.empty(0)
    absorb(state, points, unweighed, 0, len(weight), NEVER, dynamics, np.empty(0), weight, rank)
    return weight


@compiled
def observe_until(
    state: State,
    points: Points,
    weights: Floats,
    start: int,
    times: Floats,
    known: Ints,
    dynamics: Dynamics,
    rates: Floats,
    out: Output,
) -> int:
    """Fill `out` for ascending `times`, at each of which the first `known` points are known.

    `state` takes in the points that nothing will replace. Returns the first one not yet in it.
    """
    never = np.int64(NEVER)  # For a constant, Numba would compile `absorb` a second time.
    for t in range(len(times)):
        stop = start
        while stop < known[t] and not known[t] <= points.replaced_by[stop] < NEVER:
            stop += 1
        absorb(state, points, weights, start, stop, never, dynamics, rates, out.weight, out.rank)
        start, now = stop, state
        if stop < known[t] or times[t] > state.clock[0]:
            now = State(
                state.clock.copy(), state.mean.copy(), state.covariance.copy(), state.tallies.copy()
            )
            end = known[t]
            absorb(now, points, weights, stop, end, end, dynamics, rates, out.weight, out.rank)
            advance(now, times[t], dynamics.decay, rates)
        project(now, dynamics.loadings, rates, out.mean[t], out.covariance[t])
        for row in range(now.tallies.shape[0]):
            for d in range(now.tallies.shape[1]):
                out.tallies[t, row, d] = now.tallies[row, d]
    return start


@compiled
def absorb(
    state: State,
    points: Points,
    weights: Floats,
    start: int,
    stop: int,
    known: int | np.int64,
    dynamics: Dynamics,
    rates: Floats,
    weight_out: Floats,
    rank_out: Floats,
) -> None:
    """Update with the points in `start:stop` that none of the first `known` replaces.

    A NaN in `weights` marks a point that no refit has weighed. `rank_out` may be empty.
    """
    m, P = state.mean, state.covariance
    shared = dynamics.loadings.shape[1] - 1
    Ph = np.empty(len(m))
    for i in range(start, stop):
        if points.replaced_by[i] < known:
            continue
        advance(state, points.time[i], dynamics.decay, rates)
        d = points.signal[i]
        own, kappa, noise = shared + d, dynamics.loadings[d, shared], dynamics.noise[d] ** 2
        forecast = kappa * m[own]
        for j in range(len(m)):
            Ph[j] = kappa * P[own, j]
        for r in range(shared):
            h = dynamics.loadings[d, r]
            forecast += h * m[r]
            for j in range(len(m)):
                Ph[j] += h * P[r, j]
        hPh = kappa * Ph[own]
        for r in range(shared):
            hPh += dynamics.loadings[d, r] * Ph[r]
        v = points.value[i] - forecast

        believed = points.backing[i] == CONFIRMED
        if believed or np.isnan(weights[i]):
            chance = _jump_chance(state.tallies, d, points.time[i], points.backing[i])
            mixed = _mix(v, hPh, noise, chance, believed)
            pull, bend, jumped, jump_pull, jump_bend, weight, doubt = mixed
            if len(rank_out):
                rank_out[i] = _forecast_rank(v, hPh, noise, chance)
        else:
            F = hPh + noise / weights[i]
            pull, bend, weight, doubt = v / F, (v * v / F - 1) / F, weights[i], 0.0
            jumped = jump_pull = jump_bend = 0.0
        weight_out[i] = weight

        along = bend - pull * pull
        for j in range(len(m)):
            if Ph[j] == 0:  # The states of signals not yet measured.
                continue
            m[j] += pull * Ph[j]
            factor = along * Ph[j]
            for column in range(len(m)):
                P[j, column] += factor * Ph[column]
        if jumped > 0:
            reach = JUMP_VARIANCE / kappa  # A jump's covariance with the specific state.
            across = reach * (jump_bend - pull * jump_pull)
            m[own] += reach * jump_pull
            for j in range(len(m)):
                P[own, j] += across * Ph[j]
                P[j, own] += across * Ph[j]
            P[own, own] += jumped * reach / kappa + reach**2 * (jump_bend - jump_pull**2)
        estimate = forecast + pull * hPh + jump_pull * JUMP_VARIANCE
        record(state.tallies, d, points.time[i], estimate, doubt)


@subroutine
def _jump_chance(tallies: Floats, d: int, time: float, backing: int) -> float:
    gap = min(time - tallies[LAST_TIME, d], 24.0)
    chance = max(gap - 1.0, 0.0) / HOURS_PER_JUMP
    # An outlier is corroborated by the signal's last point being one, or two others just now.
    others = 0.0
    for e in range(tallies.shape[1]):
        if e != d and time - tallies[LAST_TIME, e] <= TOGETHER_HOURS:
            others += tallies[DOUBT, e] ** 2
    corroboration = max(tallies[DOUBT, d] ** 2, min(others - 1.0, 1.0))
    chance = max(chance, JUMP_CHANCE_AFTER_OUTLIER * corroboration)
    return max(chance, JUMP_CHANCE_IF_STEADY if backing >= STEADY else 0.0)


@subroutine
def _mix(
    v: float, variance: float, noise: float, jump_chance: float, believed: bool
) -> tuple[float, float, float, float, float, float, float]:
    """Posterior expectations over the mixture, whose part k gives the innovation v variance F_k.

    In order: v/F; (v/F)² − 1/F; the chance of a jump; the first two again, counted only where
    there was a jump; λ; the chance of an outlier, which a `believed` point cannot be.
    """
    total = pull = bend = jumped = jump_pull = jump_bend = weight = doubt = 0.0
    for jump in range(2 if jump_chance > 0 else 1):
        prior = jump_chance if jump else 1 - jump_chance
        for k in range(len(_PRECISIONS)):
            if believed and _PRECISIONS[k] < _OUTLIER_PRECISION:
                continue
            inverse = 1 / (variance + jump * JUMP_VARIANCE + noise / _PRECISIONS[k])
            u = v * inverse
            mass = prior * _MASSES[k] * np.sqrt(inverse) * np.exp(-0.5 * min(v * u, 1200.0))
            total += mass
            pull += mass * u
            bend += mass * (u * u - inverse)
            jumped += jump * mass
            jump_pull += jump * mass * u
            jump_bend += jump * mass * (u * u - inverse)
            weight += mass * _PRECISIONS[k]
            doubt += mass * (_PRECISIONS[k] < _OUTLIER_PRECISION)
    n = 1 / total
    return pull * n, bend * n, jumped * n, jump_pull * n, jump_bend * n, weight * n, doubt * n


@subroutine
def _forecast_rank(v: float, variance: float, noise: float, jump_chance: float) -> float:
    rank = 0.0
    for jump in range(2):
        prior = jump_chance if jump else 1 - jump_chance
        for k in range(len(_PRECISIONS)):
            F = variance + jump * JUMP_VARIANCE + noise / _PRECISIONS[k]
            rank += prior * _MASSES[k] * 0.5 * math.erfc(-v / np.sqrt(2 * F))
    return rank
