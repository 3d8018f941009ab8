"""The smoother's passes in plain loops, on the same arrays: what `lanes.py` is measured against."""

import numpy as np

from model.longitudinal.smoother import IN_USE, IS_FIRST, IS_LAST, SLOT, Chain, Smoothed
from model.numerics.arrays import Floats
from model.numerics.compiled import compiled, inlined
from model.numerics.lanes import padded


@compiled
def smooth(chain: Chain, noise: Floats, loadings: Floats, out: Smoothed) -> float:
    """Fill in `out`, and return the log-likelihood. `noise` is each point's variance."""
    states = chain.gain.shape[1]
    log_likelihood = _filter(chain, noise, loadings, states, out)
    _pass_back(chain, loadings, states, out)
    _add_moments(chain, loadings, states, out)
    return log_likelihood


@compiled
def _filter(chain: Chain, noise: Floats, loadings: Floats, states: int, out: Smoothed) -> float:
    signal, value, epoch, place, carry, fade, gain = chain
    shared = loadings.shape[1] - 1
    Q, m, Ph = padded(states, states), padded(1, states)[0], padded(1, states)[0]
    deviance, determinant = len(signal) * np.log(2 * np.pi), 1.0
    for i in range(len(signal)):
        d, own, in_use = signal[i], place[i, SLOT], place[i, IN_USE]
        if i > 0 and epoch[i] > epoch[i - 1]:
            _shrink(m, Q, carry[epoch[i]])
        _covariance_with_point(Q, loadings, d, own, in_use, fade, i, Ph)
        v, hPh = value[i], 0.0
        for r in range(shared + 1):
            s, h = (r if r < shared else own), loadings[d, r] * fade[i, r]
            v -= h * m[s]
            hPh += h * Ph[s]
        F = hPh + noise[i]
        out.innovation[i], out.innovation_variance[i] = v, F
        for c in range(in_use):
            gain[i, c] = k = Ph[c] / F
            m[c] += v * k
        _add_outer(Q, Ph, 1 / F, in_use)
        if place[i, IS_LAST]:
            _vacate(m, Q, in_use, own)
        deviance += v * v / F
        determinant *= F
        if not 1e-100 < determinant < 1e100:  # One logarithm serves many points.
            deviance, determinant = deviance + np.log(determinant), 1.0
    return -0.5 * (deviance + np.log(determinant))


@compiled
def _pass_back(chain: Chain, loadings: Floats, states: int, out: Smoothed) -> None:
    """Leaves N·k in `chain.gain`, and the touched entries of b in `out.latent`."""
    signal, _, epoch, place, carry, fade, gain = chain
    shared = loadings.shape[1] - 1
    N, b, Nk = padded(states, states), padded(1, states)[0], padded(1, states)[0]
    for i in range(len(signal) - 1, -1, -1):
        d, own, in_use, kNk, kb = signal[i], place[i, SLOT], place[i, IN_USE], 0.0, 0.0
        for j in range(in_use):
            Nk[j] = along = _rows_dot(N, j, gain, i, in_use)
            kNk += gain[i, j] * along
            kb += gain[i, j] * b[j]
        inverse = 1 / out.innovation_variance[i]
        u, D = out.innovation[i] * inverse - kb, inverse + kNk
        out.score[i], out.precision[i] = u, D
        for c in range(in_use):
            gain[i, c] = Nk[c]
        # N loses Nk·hᵀ from the touched columns, and then h·(Nk − D·h)ᵀ from the touched rows.
        for r in range(shared + 1):
            s, h = (r if r < shared else own), loadings[d, r] * fade[i, r]
            b[s] += u * h
            out.latent[i, r] = b[s]
            for j in range(in_use):
                N[j, s] -= h * gain[i, j]
            Nk[s] -= D * h
        for r in range(shared + 1):
            s, h = (r if r < shared else own), loadings[d, r] * fade[i, r]
            _add_to_row(N, s, -h, Nk, in_use)
        if place[i, IS_FIRST]:
            _vacate(b, N, in_use, own)
        if i > 0 and epoch[i] > epoch[i - 1]:
            _shrink(b, N, carry[epoch[i]])


@compiled
def _add_moments(chain: Chain, loadings: Floats, states: int, out: Smoothed) -> None:
    """Builds each Q again, which on a long record is quicker than fetching it from memory."""
    signal, _, epoch, place, carry, fade, Nk = chain
    shared = loadings.shape[1] - 1
    Q, mean, Ph = padded(states, states), padded(1, states)[0], padded(1, states)[0]
    prior = np.zeros(states)  # Each state's prior variance when it was last touched.
    for i in range(len(signal)):
        d, own, in_use = signal[i], place[i, SLOT], place[i, IN_USE]
        if i > 0 and epoch[i] > epoch[i - 1]:
            _shrink(mean, Q, carry[epoch[i]])
            for j in range(states):
                prior[j] *= carry[epoch[i], j] ** 2
        _covariance_with_point(Q, loadings, d, own, in_use, fade, i, Ph)
        for r in range(shared + 1):
            s, faded = (r if r < shared else own), fade[i, r]
            before, prior[s] = prior[s], 1 / faded**2
            mean[s] += (prior[s] - before) * out.latent[i, r]
            out.latent[i, r] = faded * mean[s]
            PNk = prior[s] * Nk[i, s] - _rows_dot(Q, s, Nk, i, in_use)
            out.leverage[i, r] = faded * (Ph[s] * out.precision[i] - PNk)
        _add_outer(Q, Ph, 1 / out.innovation_variance[i], in_use)
        if place[i, IS_LAST]:
            _vacate(mean, Q, in_use, own)
            prior[own] = 0.0


@inlined
def _covariance_with_point(
    Q: Floats, loadings: Floats, d: int, own: int, in_use: int, fade: Floats, i: int, Ph: Floats
) -> None:
    shared = loadings.shape[1] - 1
    for c in range(in_use):
        Ph[c] = 0.0
    for r in range(shared + 1):
        s, h = (r if r < shared else own), loadings[d, r] * fade[i, r]
        for c in range(in_use):
            Ph[c] -= h * Q[s, c]
        Ph[s] += loadings[d, r] / fade[i, r]


@inlined
def _add_outer(matrix: Floats, vector: Floats, weight: float, in_use: int) -> None:
    for j in range(in_use):
        _add_to_row(matrix, j, weight * vector[j], vector, in_use)


@inlined
def _add_to_row(matrix: Floats, row: int, weight: float, vector: Floats, in_use: int) -> None:
    for c in range(in_use):
        matrix[row, c] += weight * vector[c]


@inlined
def _rows_dot(left: Floats, i: int, right: Floats, j: int, in_use: int) -> float:
    total = 0.0
    for c in range(in_use):
        total += left[i, c] * right[j, c]
    return total


@compiled
def _shrink(vector: Floats, matrix: Floats, carry: Floats) -> None:
    for j in range(len(matrix)):
        vector[j] *= carry[j]
        for c in range(len(matrix)):
            matrix[j, c] *= carry[j] * carry[c]


@inlined
def _vacate(vector: Floats, matrix: Floats, in_use: int, slot: int) -> None:
    vector[slot] = 0.0
    for j in range(in_use):
        matrix[j, slot] = matrix[slot, j] = 0.0
