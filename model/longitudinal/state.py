"""The filter's Gaussian state, and how it moves through time.

The state has one layer for the latent functions and one per history rate c. A history layer obeys
z' = c·(x − z) from z(0) = 0, so z/(1 − e^(−ct)) is the paper's weighted history integral, and its
posterior is exact. State `layer·(R+D) + j` belongs to latent function j.
"""

from typing import NamedTuple

import numpy as np

from model.longitudinal.tallies import empty_tallies
from model.numerics.arrays import Floats
from model.numerics.compiled import subroutine

# Sooner than this after the first reading, the history is the present value.
_SHORTEST_HISTORY_HOURS = 1e-3


class State(NamedTuple):
    clock: Floats  # [1]: hours since the stay's first reading
    mean: Floats
    covariance: Floats
    tallies: Floats

    def copy(self) -> "State":
        return State._make(part.copy() for part in self)


def initial_state(latents: int, signals: int, rates: int) -> State:
    size = latents * (1 + rates)
    covariance = np.zeros((size, size))
    covariance.flat[: latents * (size + 1) : size + 1] = 1.0
    return State(np.zeros(1), np.zeros(size), covariance, empty_tallies(signals))


@subroutine
def advance(state: State, time: float, decay: Floats, rates: Floats) -> None:
    gap = time - state.clock[0]
    if gap <= 0:
        return
    state.clock[0] = time
    latents, layers = len(decay), 1 + len(rates)
    # Over the gap, layer a becomes keep[a]·itself + inflow[a]·the latent function.
    keep, inflow = np.empty((layers, latents)), np.zeros((layers, latents))
    for j in range(latents):
        keep[0, j] = np.exp(-decay[j] * gap)
    for a in range(1, layers):
        c = rates[a - 1]
        kept = np.exp(-c * gap)
        for j in range(latents):
            apart = abs(c - decay[j]) * gap
            ratio = -np.expm1(-apart) / apart if apart > 1e-12 else 1.0
            keep[a, j], inflow[a, j] = kept, c * gap * max(kept, keep[0, j]) * ratio

    m, P = state.mean, state.covariance
    _add_stationary(P, decay, rates, -1.0)  # P − P∞ moves with no noise term.
    for a in range(layers - 1, -1, -1):
        for j in range(latents):
            row, own, new = a * latents + j, keep[a, j], inflow[a, j]
            m[row] = own * m[row] + new * m[j]
            target, source = P[row], P[j]
            if a == 0:
                for column in range(len(m)):
                    target[column] *= own
            else:
                for column in range(len(m)):
                    target[column] = own * target[column] + new * source[column]
    for row in range(len(m)):
        source = P[row, :latents]
        for a in range(1, layers):
            target = P[row, a * latents : (a + 1) * latents]
            for j in range(latents):
                target[j] = keep[a, j] * target[j] + inflow[a, j] * source[j]
        for j in range(latents):
            source[j] *= keep[0, j]
    _add_stationary(P, decay, rates, 1.0)


@subroutine
def _add_stationary(P: Floats, decay: Floats, rates: Floats, sign: float) -> None:
    latents = len(decay)
    for j in range(latents):
        P[j, j] += sign
        for a in range(len(rates)):
            row, c = (a + 1) * latents + j, rates[a]
            P[row, j] += sign * c / (c + decay[j])
            P[j, row] += sign * c / (c + decay[j])
            for b in range(len(rates)):
                e = rates[b]
                both = c * e / (c + e) * (1 / (c + decay[j]) + 1 / (e + decay[j]))
                P[row, (b + 1) * latents + j] += sign * both


@subroutine
def project(
    state: State, loadings: Floats, rates: Floats, mean: Floats, covariance: Floats
) -> None:
    """Fill in the joint Gaussian of the signals and their histories, entry `layer·D + d`."""
    signals, shared = loadings.shape[0], loadings.shape[1] - 1
    latents, layers, states = shared + signals, 1 + len(rates), len(state.mean)
    start, weight = np.zeros(layers, np.int64), np.empty((layers, shared + 1, signals))
    for a in range(layers):
        normaliser = 1.0
        if a > 0 and state.clock[0] >= _SHORTEST_HISTORY_HOURS:
            start[a], normaliser = a * latents, -1 / np.expm1(-rates[a - 1] * state.clock[0])
        for r in range(shared + 1):
            for d in range(signals):
                weight[a, r, d] = normaliser * loadings[d, r]
    hP = np.empty(states)
    for a in range(layers):
        for d in range(signals):
            row = a * signals + d
            mean[row] = 0.0
            for column in range(states):
                hP[column] = 0.0
            for r in range(shared + 1):
                s, h = start[a] + (r if r < shared else shared + d), weight[a, r, d]
                mean[row] += h * state.mean[s]
                for column in range(states):
                    hP[column] += h * state.covariance[s, column]
            for b in range(layers):
                target = covariance[row, b * signals : (b + 1) * signals]
                specific = hP[start[b] + shared : start[b] + latents]
                for e in range(signals):
                    target[e] = weight[b, shared, e] * specific[e]
                for r in range(shared):
                    common = hP[start[b] + r]
                    for e in range(signals):
                        target[e] += weight[b, r, e] * common
