"""The paper's global parameters Θ0 and local parameters Θi."""

from typing import NamedTuple

import numpy as np

from model.numerics.arrays import Floats

# In population standard deviations. Without it, a run of equal values has no best σ.
LEAST_NOISE = 0.01


class Globals(NamedTuple):
    """Latent functions are numbered with the R shared ones first. Rates are per hour."""

    signal_weights: Floats  # [D]: α
    covariate_weights: Floats  # [P]: γ
    baseline: Floats  # []: b
    slope: Floats  # []: a
    log_history_rate: Floats  # []: log c
    rule_slope: Floats  # [R+D]: β
    rule_intercept: Floats  # [R+D]: β0

    @classmethod
    def initial(cls, signals: int, covariates: int, shared: int, baseline: float) -> "Globals":
        """The paper's starting rule: one long-range shared function, and the rest near 100 min."""
        long_range = np.arange(shared + signals) == 0
        return cls(
            signal_weights=np.zeros(signals),
            covariate_weights=np.zeros(covariates),
            baseline=np.array(baseline),
            slope=np.array(0.0),
            log_history_rate=np.array(-np.log(12.0)),
            rule_slope=np.where(long_range, 1.0, 1e-5),
            rule_intercept=np.where(long_range, -12.0, -5.0),
        )

    def flat(self) -> Floats:
        return np.concatenate([np.ravel(part) for part in self])

    def with_flat(self, vector: Floats) -> "Globals":
        pieces = np.split(vector, np.cumsum([part.size for part in self])[:-1])
        return Globals._make(new.reshape(old.shape) for new, old in zip(pieces, self, strict=True))


class Locals(NamedTuple):
    """One stay's parameters. q is whitened: u = chol(K_ZZ)·v with v ~ N(q_mu, q_sqrt·q_sqrtᵀ)."""

    q_mu: Floats  # [R+D, M]
    q_sqrt: Floats  # [R+D, M, M]
    loadings: Floats  # [D, R+1]: w, then κ
    log_noise: Floats  # [D]: log(σ − LEAST_NOISE)

    @classmethod
    def initial(cls, measured: Floats, shared: int, inducing_points: int) -> "Locals":
        """q at its prior. An unmeasured signal has the population's variance, and keeps it."""
        latents = shared + len(measured)
        # w = 0 is a saddle point, so the start is away from it.
        start, unmeasured = np.r_[np.geomspace(0.5, 0.2, shared), 0.5], np.r_[np.zeros(shared), 1]
        return cls(
            q_mu=np.zeros((latents, inducing_points)),
            q_sqrt=np.tile(np.eye(inducing_points), (latents, 1, 1)),
            loadings=np.where(measured[:, None] > 0, start, unmeasured),
            log_noise=np.full(len(measured), -1.0),
        )
