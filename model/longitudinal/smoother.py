"""The exact Gaussian posterior and its gradients in O(N), for given noise variances.

Matérn-1/2 functions are Markov, so a Kalman filter gives the likelihood. The backward pass is de
Jong's (Durbin and Koopman, Time Series Analysis by State Space Methods, 4.4 and 6.4), which
inverts nothing. A point touches only the R shared states and one specific state.

Each state is held divided by how far it has faded since the epoch began. Time then changes nothing
but the prior variance, so the filter keeps only Q, the part of that which the points explain.

A specific state matters only from its signal's first point to its last, so it holds a slot in the
matrices for that long and then gives it up. With sparse tests that halves the work.
"""

from typing import NamedTuple

import numpy as np

from model.numerics.arrays import Floats, Ints
from model.numerics.compiled import compiled, inlined, subroutine
from model.numerics.lanes import WIDTH, Lanes, load, padded, repeated, store, total

# A new epoch begins before any state has faded by e to this power, so that nothing overflows.
_MOST_FADING = 100.0
# For each point: its specific state's slot, how many slots reach the highest in use, and whether
# it is its signal's first, and its last.
SLOT, IN_USE, IS_FIRST, IS_LAST = range(4)


class Chain(NamedTuple):
    """Points in time order, and room to work in, which every sweep over them uses again."""

    signal: Ints
    value: Floats
    epoch: Ints
    place: Ints  # [N, 4]
    carry: Floats  # [epochs, S]: how far each slot's state faded over the epoch before
    fade: Floats  # [N, R+1]: how far the states that a point touches have faded in this one
    gain: Floats  # [N, S]: k, until the backward pass puts N·k there


class Smoothed(NamedTuple):
    """With C the covariance of the N values y."""

    innovation: Floats  # [N]: y less its forecast from the points before
    innovation_variance: Floats
    score: Floats  # [N]: C⁻¹y
    precision: Floats  # [N]: the diagonal of C⁻¹
    latent: Floats  # [N, R+1]: posterior means of the states that a point touches
    leverage: Floats  # [N, R+1]: their posterior covariance with f, over the noise variance


@compiled
def prepare(
    time: Floats, signal: Ints, value: Floats, decay: Floats, shared: int
) -> tuple[Chain, Smoothed]:
    """What `smooth` reads and what it fills in, for at least one point."""
    count, states = len(time), len(decay)
    longest = np.inf
    for j in range(states):
        longest = min(longest, _MOST_FADING / decay[j])
    epoch, began = np.zeros(count, np.int64), np.empty(count)
    fade = np.empty((count, shared + 1))
    now, began[0] = 0, time[0]
    for i in range(count):
        if time[i] - began[now] > longest:
            now += 1
            began[now] = time[i]
        epoch[i], age = now, time[i] - began[now]
        again = i > 0 and time[i] == time[i - 1]
        for r in range(shared):
            fade[i, r] = fade[i - 1, r] if again else np.exp(-decay[r] * age)
        fade[i, shared] = np.exp(-decay[shared + signal[i]] * age)

    # Slots are counted from 1 here, so that 0 means none yet.
    last, slot = np.zeros(states, np.int64), np.zeros(states, np.int64)
    rate = np.zeros(states)  # The decay of the state in each slot, and 0 for a free one.
    for i in range(count):
        last[signal[i]] = i
    for r in range(shared):
        rate[r] = decay[r]
    place, carry = np.zeros((count, 4), np.int64), padded(now + 1, states)
    in_use = most = shared
    for i in range(count):
        d, e = signal[i], epoch[i]
        for j in range(in_use if i > 0 and e > epoch[i - 1] else 0):
            carry[e, j] = np.exp(-rate[j] * (began[e] - began[e - 1]))
        place[i, IS_FIRST], place[i, IS_LAST] = slot[d] == 0, last[d] == i
        if slot[d] == 0:
            free = shared
            while rate[free] > 0:
                free += 1
            slot[d], rate[free], in_use = free + 1, decay[shared + d], max(in_use, free + 1)
        place[i, SLOT], place[i, IN_USE], most = slot[d] - 1, in_use, max(most, in_use)
        if last[d] == i:
            rate[slot[d] - 1] = 0.0
            while in_use > shared and rate[in_use - 1] == 0:
                in_use -= 1
    chain = Chain(signal, value, epoch, place, carry, fade, padded(count, most))
    scalars, touched = np.empty((4, count)), np.empty((2, count, shared + 1))
    return chain, Smoothed(scalars[0], scalars[1], scalars[2], scalars[3], touched[0], touched[1])


@compiled
def smooth(chain: Chain, noise: Floats, loadings: Floats, out: Smoothed) -> float:
    """Fill in `out`, and return the log-likelihood. `noise` is each point's variance."""
    states = chain.gain.shape[1]
    identity = padded(states, states)
    for j in range(states):
        identity[j, j] = 1.0
    log_likelihood = _filter(chain, noise, loadings, identity, out)
    _pass_back(chain, loadings, identity, out)
    _add_moments(chain, loadings, identity, out)
    return log_likelihood


@subroutine
def _filter(
    chain: Chain, noise: Floats, loadings: Floats, identity: Floats, out: Smoothed
) -> float:
    signal, value, epoch, place, carry, fade, gain = chain
    states, shared = len(identity), loadings.shape[1] - 1
    Q, m, Ph = padded(states, states), padded(1, states), padded(1, states)
    deviance, determinant = len(signal) * np.log(2 * np.pi), 1.0
    for i in range(len(signal)):
        d, own, in_use = signal[i], place[i, SLOT], place[i, IN_USE]
        if i > 0 and epoch[i] > epoch[i - 1]:
            _shrink(m, Q, carry, epoch[i])
        _covariance_with_point(Q, identity, loadings, d, own, in_use, fade, i, Ph)
        v, hPh = value[i], 0.0
        for r in range(shared + 1):
            s, h = (r if r < shared else own), loadings[d, r] * fade[i, r]
            v -= h * m[0, s]
            hPh += h * Ph[0, s]
        F = hPh + noise[i]
        out.innovation[i], out.innovation_variance[i] = v, F
        for c in range(0, in_use, WIDTH):
            k = 1 / F * load(Ph, 0, c)
            store(gain, i, c, k)
            store(m, 0, c, load(m, 0, c) + v * k)
            _add_outer(Q, in_use, c, Ph, k)
        if place[i, IS_LAST]:
            _vacate(m, Q, in_use, own)
        deviance += v * v / F
        determinant *= F
        if not 1e-100 < determinant < 1e100:  # One logarithm serves many points.
            deviance, determinant = deviance + np.log(determinant), 1.0
    return -0.5 * (deviance + np.log(determinant))


@subroutine
def _pass_back(chain: Chain, loadings: Floats, identity: Floats, out: Smoothed) -> None:
    """Leaves N·k in `chain.gain`, and the touched entries of b in `out.latent`."""
    signal, _, epoch, place, carry, fade, gain = chain
    states, shared = len(identity), loadings.shape[1] - 1
    N, b, Nk = padded(states, states), padded(1, states), padded(1, states)
    for i in range(len(signal) - 1, -1, -1):
        d, own, in_use = signal[i], place[i, SLOT], place[i, IN_USE]
        kNk = kb = repeated(0.0)
        for c in range(0, in_use, WIDTH):
            row = repeated(0.0)
            for j in range(in_use):
                row += gain[i, j] * load(N, j, c)
            store(Nk, 0, c, row)
            kNk += load(gain, i, c) * row
            kb += load(gain, i, c) * load(b, 0, c)
        inverse = 1 / out.innovation_variance[i]
        u, D = out.innovation[i] * inverse - total(kb), inverse + total(kNk)
        out.score[i], out.precision[i] = u, D
        for c in range(0, in_use, WIDTH):
            store(gain, i, c, load(Nk, 0, c))
            specific = loadings[d, shared] * fade[i, shared]
            h = specific * load(identity, own, c)
            if c < shared or c <= own < c + WIDTH:
                for r in range(c, shared):
                    h += loadings[d, r] * fade[i, r] * load(identity, r, c)
                store(b, 0, c, load(b, 0, c) + u * h)
                _add_outer(N, in_use, c, Nk, -1.0 * h)
            row = D * h - load(Nk, 0, c)
            for r in range(shared):
                store(N, r, c, load(N, r, c) + loadings[d, r] * fade[i, r] * row)
            store(N, own, c, load(N, own, c) + specific * row)
        for r in range(shared + 1):
            out.latent[i, r] = b[0, r if r < shared else own]
        if place[i, IS_FIRST]:
            _vacate(b, N, in_use, own)
        if i > 0 and epoch[i] > epoch[i - 1]:
            _shrink(b, N, carry, epoch[i])


@subroutine
def _add_moments(chain: Chain, loadings: Floats, identity: Floats, out: Smoothed) -> None:
    """Builds each Q again, which on a long record is quicker than fetching it from memory."""
    signal, _, epoch, place, carry, fade, Nk = chain
    states, shared = len(identity), loadings.shape[1] - 1
    Q, mean, Ph = padded(states, states), padded(1, states), padded(1, states)
    prior = np.zeros(states)  # Each state's prior variance when it was last touched.
    for i in range(len(signal)):
        d, own, in_use = signal[i], place[i, SLOT], place[i, IN_USE]
        if i > 0 and epoch[i] > epoch[i - 1]:
            _shrink(mean, Q, carry, epoch[i])
            for j in range(states):
                prior[j] *= carry[epoch[i], j] ** 2
        _covariance_with_point(Q, identity, loadings, d, own, in_use, fade, i, Ph)
        for r in range(shared + 1):
            s, faded = (r if r < shared else own), fade[i, r]
            before, prior[s] = prior[s], 1 / faded**2
            mean[0, s] += (prior[s] - before) * out.latent[i, r]
            out.latent[i, r] = faded * mean[0, s]
            QNk = repeated(0.0)
            for c in range(0, in_use, WIDTH):
                QNk += load(Q, s, c) * load(Nk, i, c)
            PNk = prior[s] * Nk[i, s] - total(QNk)
            out.leverage[i, r] = faded * (Ph[0, s] * out.precision[i] - PNk)
        for c in range(0, in_use, WIDTH):
            _add_outer(Q, in_use, c, Ph, 1 / out.innovation_variance[i] * load(Ph, 0, c))
        if place[i, IS_LAST]:
            _vacate(mean, Q, in_use, own)
            prior[own] = 0.0


@inlined
def _covariance_with_point(
    Q: Floats,
    identity: Floats,
    loadings: Floats,
    d: int,
    own: int,
    in_use: int,
    fade: Floats,
    i: int,
    Ph: Floats,
) -> None:
    shared = loadings.shape[1] - 1
    for c in range(0, in_use, WIDTH):
        h, faded = loadings[d, shared], fade[i, shared]
        row = h / faded * load(identity, own, c) - h * faded * load(Q, own, c)
        for r in range(shared):
            row -= loadings[d, r] * fade[i, r] * load(Q, r, c)
        for r in range(c, shared):
            row += loadings[d, r] / fade[i, r] * load(identity, r, c)
        store(Ph, 0, c, row)


@inlined
def _add_outer(matrix: Floats, rows: int, c: int, left: Floats, right: Lanes) -> None:
    """Add `left`'s one row, stood upright, times `right` to the lanes from column `c`."""
    for j in range(rows):
        store(matrix, j, c, load(matrix, j, c) + left[0, j] * right)


@inlined
def _shrink(vector: Floats, matrix: Floats, carry: Floats, epoch: int) -> None:
    for c in range(0, matrix.shape[1], WIDTH):
        across = load(carry, epoch, c)
        store(vector, 0, c, across * load(vector, 0, c))
        for j in range(len(matrix)):
            store(matrix, j, c, carry[epoch, j] * across * load(matrix, j, c))


@inlined
def _vacate(vector: Floats, matrix: Floats, in_use: int, slot: int) -> None:
    vector[0, slot] = 0.0
    for j in range(in_use):
        matrix[j, slot] = matrix[slot, j] = 0.0
