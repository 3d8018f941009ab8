"""The exact Gaussian posterior and its gradients in O(N), for given noise variances.

Matérn-1/2 functions are Markov, so a Kalman filter gives the likelihood. The backward pass is de
Jong's (Durbin and Koopman, Time Series Analysis by State Space Methods, 4.4 and 6.4), which
inverts nothing. A point touches only the R shared states and one specific state.
"""

from typing import NamedTuple

import numpy as np

from model.arrays import Floats, Ints
from model.compiled import compiled


class Smoothed(NamedTuple):
    """With C the covariance of the N values y."""

    log_likelihood: float
    score: Floats  # [N]: C⁻¹y
    precision: Floats  # [N]: the diagonal of C⁻¹
    latent: Floats  # [N, R+1]: posterior means of the states that a point touches
    leverage: Floats  # [N, R+1]: their posterior covariance with f, over the noise variance
    variance: Floats  # [N]: the posterior variance of f


@compiled
def carry_over(time: Floats, decay: Floats) -> Floats:
    """Each state's correlation between one point's time and the next's."""
    carry = np.ones((len(time), len(decay)))
    for i in range(1, len(time)):
        if time[i] > time[i - 1]:
            for j in range(len(decay)):
                carry[i, j] = np.exp(-decay[j] * (time[i] - time[i - 1]))
    return carry


@compiled
def smooth(
    time: Floats, signal: Ints, value: Floats, noise: Floats, loadings: Floats, carry: Floats
) -> Smoothed:
    """`noise` is each point's variance; `carry` comes from `carry_over`."""
    count, states = carry.shape
    shared = loadings.shape[1] - 1
    rows = np.empty((count, shared + 1, states))  # The touched rows of P before each update.
    gain = np.empty((count, states))
    latent = np.empty((count, shared + 1))
    innovation = np.empty(count)
    signal_variance = np.empty(count)

    m, P = np.zeros(states), np.zeros((states, states))
    for j in range(states):
        P[j, j] = 1.0
    Ph = np.empty(states)
    log_likelihood = -0.5 * count * np.log(2 * np.pi)
    for i in range(count):
        d = signal[i]
        if i > 0 and time[i] > time[i - 1]:
            _shrink(m, P, carry, i)
            for j in range(states):
                P[j, j] += 1.0 - carry[i, j] ** 2
        for j in range(states):
            Ph[j] = 0.0
        v, hPh = value[i], 0.0
        for r in range(shared + 1):
            s, h = (r if r < shared else shared + d), loadings[d, r]
            latent[i, r] = m[s]
            v -= h * m[s]
            for j in range(states):
                rows[i, r, j] = P[s, j]
                Ph[j] += h * P[s, j]
        for r in range(shared + 1):
            hPh += loadings[d, r] * Ph[r if r < shared else shared + d]
        F = hPh + noise[i]
        for j in range(states):
            k = Ph[j] / F
            gain[i, j] = k
            m[j] += k * v
            for column in range(states):
                P[j, column] -= k * Ph[column]
        innovation[i], signal_variance[i] = v, hPh
        log_likelihood -= 0.5 * (np.log(F) + v * v / F)

    score, precision, variance = np.empty(count), np.empty(count), np.empty(count)
    leverage = np.empty((count, shared + 1))
    b, N = np.zeros(states), np.zeros((states, states))
    Nk = np.empty(states)
    for i in range(count - 1, -1, -1):
        d, hPh = signal[i], signal_variance[i]
        F = hPh + noise[i]
        u, kNk = innovation[i] / F, 0.0
        for j in range(states):
            total = 0.0
            for column in range(states):
                total += N[j, column] * gain[i, column]
            Nk[j] = total
            kNk += total * gain[i, j]
            u -= gain[i, j] * b[j]
        D = 1.0 / F + kNk
        score[i], precision[i] = u, D
        variance[i] = hPh - hPh * hPh / F - kNk * noise[i] ** 2
        for r in range(shared + 1):
            s, h = (r if r < shared else shared + d), loadings[d, r]
            b[s] += h * u
            for j in range(states):
                N[s, j] -= h * Nk[j]
                N[j, s] -= h * Nk[j]
            for q in range(shared + 1):
                N[s, q if q < shared else shared + d] += D * h * loadings[d, q]
        for r in range(shared + 1):
            Pb, PNk = 0.0, 0.0
            for j in range(states):
                Pb += rows[i, r, j] * b[j]
                PNk += rows[i, r, j] * Nk[j]
            latent[i, r] += Pb
            leverage[i, r] = gain[i, r if r < shared else shared + d] * F * D - PNk
        if i > 0 and time[i] > time[i - 1]:
            _shrink(b, N, carry, i)
    return Smoothed(log_likelihood, score, precision, latent, leverage, variance)


@compiled
def _shrink(vector: Floats, matrix: Floats, carry: Floats, i: int) -> None:
    for j in range(len(vector)):
        factor = carry[i, j]
        vector[j] *= factor
        for column in range(len(vector)):
            matrix[j, column] *= factor * carry[i, column]
