"""The published local objective without the outcome, maximised in compiled code.

Each reading meets two neighbouring inducing points and the prior is Markov, so the best q(u) is a
Markov chain: u_j = m_j + φ_j·(u_{j−1} − m_{j−1}) + s_j·ε_j. Searching among chains loses nothing,
and takes 3M parameters a function in place of M(M+3)/2. With the prior's correlation ρ and
innovation τ between neighbours, they are whitened as m_j = ρ·m_{j−1} + τ·μ_j, φ_j = ρ + τ·ψ_j and
s_j = τ·exp(λ_j).
"""

from typing import Any

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.optimize import minimize

from model.longitudinal.parameters import DEGREES_OF_FREEDOM
from model.numerics.arrays import Floats, Ints
from model.numerics.compiled import compiled
from model.training.paper.objective import JITTER, Projection
from model.training.paper.parameters import LEAST_NOISE, Locals
from model.training.paper.windows import Window

# GPflow's rule for the Student-t likelihood.
_NODES, _WEIGHTS = hermegauss(20)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()


def fit_chain(
    window: Window, projection: Projection, start: Locals, options: dict[str, float]
) -> Locals:
    """L-BFGS-B from the prior and `start`'s loadings and noise. `projection` is in NumPy."""
    latents, points = start.q_mu.shape
    count = int(window.present.sum())
    readings = [part[:count] for part in (window.signal, window.value)]
    weights = (projection.cell, projection.left, projection.right, projection.residual)
    rows: tuple[Any, ...] = (*readings, *(part[:count] for part in weights))
    correlation = projection.prior_root[:, 1, 0].copy()
    innovation = np.einsum("ljj->lj", projection.prior_root).copy()
    size = 3 * latents * points

    def unpack(vector: Floats) -> tuple[Floats, Floats]:
        return vector[:size].reshape(3, latents, points), vector[size:].reshape(len(table), -1)

    def loss(vector: Floats) -> tuple[float, Floats]:
        gradient = np.zeros_like(vector)
        value = _loss(*unpack(vector), *unpack(gradient), correlation, innovation, *rows)
        return value, gradient

    table = np.column_stack([start.loadings, start.log_noise])
    found = minimize(
        loss,
        np.concatenate([np.zeros(size), table.ravel()]),
        jac=True,
        method="L-BFGS-B",
        options=options,
    )
    (q_mu, tilt, log_scale), table = unpack(found.x)

    # `root` is the current row of chol(S), and q_sqrt = chol(K_ZZ)⁻¹·chol(S).
    q_sqrt, root = np.zeros((latents, points, points)), np.zeros((latents, points))
    for j in range(points):
        q_sqrt[:, j] = tilt[:, j, None] * root
        q_sqrt[:, j, j] = np.exp(log_scale[:, j])
        root = correlation[:, None] * root + innovation[:, j, None] * q_sqrt[:, j]
    return Locals(q_mu, q_sqrt, table[:, :-1], table[:, -1])


@compiled
def _loss(
    chain: Floats,
    table: Floats,
    d_chain: Floats,
    d_table: Floats,
    correlation: Floats,
    innovation: Floats,
    signal: Ints,
    value: Floats,
    cell: Ints,
    left: Floats,
    right: Floats,
    residual: Floats,
) -> float:
    """The negative ELBO up to a constant. Names with d_ hold its gradient, found in reverse."""
    _, latents, points = chain.shape
    # Rows: the mean and variance of each u_j, and its covariance with the one before.
    moments = np.zeros((3, latents * points))
    loss = 0.0
    for latent in range(latents):
        mean = variance = 0.0
        for j in range(points):
            mu, psi, lam = chain[0, latent, j], chain[1, latent, j], chain[2, latent, j]
            tau, at, scale = innovation[latent, j], latent * points + j, np.exp(2 * lam)
            phi = correlation[latent] + tau * psi
            loss += 0.5 * (mu * mu + psi * psi * variance + scale - 1) - lam
            moments[2, at] = phi * variance
            moments[0, at] = mean = correlation[latent] * mean + tau * mu
            moments[1, at] = variance = phi * phi * variance + tau * tau * scale

    d_moments = np.zeros_like(moments)
    loss += _misfit(moments, table, d_moments, d_table, signal, value, cell, left, right, residual)

    for latent in range(latents):
        d_mean = d_variance = 0.0
        for j in range(points - 1, -1, -1):
            mu, psi, lam = chain[0, latent, j], chain[1, latent, j], chain[2, latent, j]
            tau, at = innovation[latent, j], latent * points + j
            phi = correlation[latent] + tau * psi
            before = moments[1, at - 1] if j else 0.0
            d_mean += d_moments[0, at]
            d_variance += d_moments[1, at]
            d_phi = (2 * phi * d_variance + d_moments[2, at]) * before
            d_chain[0, latent, j] = mu + tau * d_mean
            d_chain[1, latent, j] = psi * before + tau * d_phi
            d_chain[2, latent, j] = np.exp(2 * lam) * (1 + 2 * tau * tau * d_variance) - 1
            d_mean *= correlation[latent]
            d_variance = phi * phi * d_variance + phi * d_moments[2, at] + 0.5 * psi * psi
    return loss


@compiled
def _misfit(
    moments: Floats,
    table: Floats,
    d_moments: Floats,
    d_table: Floats,
    signal: Ints,
    value: Floats,
    cell: Ints,
    left: Floats,
    right: Floats,
    residual: Floats,
) -> float:
    """−E log p(y | f), adding its gradient to `d_moments` and `d_table`."""
    width = cell.shape[1]
    means, variances = np.empty(width), np.empty(width)
    loss = 0.0
    for n in range(len(value)):
        own = signal[n]
        error, variance = -value[n], JITTER
        for r in range(width):
            at, a, b = cell[n, r], left[n, r], right[n, r]
            means[r] = a * moments[0, at] + b * moments[0, at + 1]
            variances[r] = residual[n, r] + a * a * moments[1, at] + b * b * moments[1, at + 1]
            variances[r] += 2 * a * b * moments[2, at + 1]
            error += table[own, r] * means[r]
            variance += table[own, r] ** 2 * variances[r]

        sd, noise = np.sqrt(variance), LEAST_NOISE + np.exp(table[own, width])
        d_error = d_sd = 0.0
        for k in range(len(_NODES)):
            x = (error + sd * _NODES[k]) / noise
            weight = (DEGREES_OF_FREEDOM + 1) * _WEIGHTS[k]
            loss += weight / 2 * np.log(1 + x * x / DEGREES_OF_FREEDOM)
            pull = weight * x / ((DEGREES_OF_FREEDOM + x * x) * noise)
            d_error += pull
            d_sd += pull * _NODES[k]
        loss += np.log(noise)
        d_table[own, width] += (1 - d_error * error - d_sd * sd) * (1 - LEAST_NOISE / noise)

        for r in range(width):
            at, a, b, loading = cell[n, r], left[n, r], right[n, r], table[own, r]
            d_table[own, r] += d_error * means[r] + d_sd / sd * loading * variances[r]
            d_variance = d_sd / (2 * sd) * loading * loading
            d_moments[0, at] += d_error * loading * a
            d_moments[0, at + 1] += d_error * loading * b
            d_moments[1, at] += d_variance * a * a
            d_moments[1, at + 1] += d_variance * b * b
            d_moments[2, at + 1] += d_variance * 2 * a * b
    return loss
