"""Summarises the published fits as the population priors that the served refit needs."""

from collections.abc import Sequence

import numpy as np

from model.longitudinal.parameters import NOISE_FLOOR, Longitudinal
from model.numerics.arrays import Floats
from model.training.paper.parameters import LEAST_NOISE, Globals, Locals
from model.training.paper.windows import Inputs

_LEAST_FITS = 5
_SD_LIMITS = (0.05, 1.0)
_LOG_KAPPA_SD = 0.5
_LEAST_SPECIFIC_VARIANCE = 0.1


def served_model(
    theta: Globals, inputs: Inputs, fits: Sequence[Locals], longest_hours: float
) -> Longitudinal:
    """The learned length-scale rule and history rate, under priors drawn from `fits`."""
    shared = _aligned(np.array([fit.loadings[:, :-1] for fit in fits]))
    noise = np.array([LEAST_NOISE + np.exp(fit.log_noise) for fit in fits])
    table = np.dstack([shared, np.log(np.maximum(noise, NOISE_FLOOR))])
    # An unmeasured signal keeps w = 0 exactly.
    priors = [_prior(table[shared[:, d].any(axis=1), d]) for d in range(len(inputs.signals))]
    mean, sd = np.array(priors).transpose(1, 0, 2)
    return Longitudinal(
        scalings=inputs.scalings,
        rule_slope=theta.rule_slope,
        rule_intercept=theta.rule_intercept,
        prior_mean=mean,
        prior_sd=sd,
        inflation=np.ones(len(inputs.signals)),
        history_rates=np.exp(theta.log_history_rate)[None],
        span_limit_hours=longest_hours,
    )


def _aligned(shared: Floats) -> Floats:
    """A latent function's sign is arbitrary, so turn each stay's towards the common direction."""
    _, directions = np.linalg.eigh(np.einsum("ndr,ner->rde", shared, shared))
    agreement = np.einsum("ndr,rd->nr", shared, directions[..., -1])
    return shared * np.where(agreement < 0, -1, 1)[:, None, :]


def _prior(rows: Floats) -> tuple[Floats, Floats]:
    """The mean and sd of w, log κ and log σ, from one signal's fitted w and log σ."""
    mean = np.append(np.zeros(rows.shape[1] - 1), np.log(0.3))
    sd = np.full(rows.shape[1], 0.5)
    if len(rows) >= _LEAST_FITS:
        mean, sd = rows.mean(axis=0), rows.std(axis=0).clip(*_SD_LIMITS)
    # Fitted κ mostly collapses to zero, which as a prior would claim to know a signal that was
    # never measured. So κ takes what is left of the population's unit variance.
    left = 1 - np.sum(mean[:-1] ** 2) - np.exp(2 * mean[-1])
    log_kappa = np.log(max(left, _LEAST_SPECIFIC_VARIANCE)) / 2
    return np.insert(mean, -1, log_kappa), np.insert(sd, -1, _LOG_KAPPA_SD)
