"""What to measure next. Each function takes one time."""

import numpy as np

from model.bundles.bundle import Bundle
from model.hazard.propagation import Propagated
from model.longitudinal.parameters import DEGREES_OF_FREEDOM
from model.longitudinal.tracking import Posterior
from model.numerics.arrays import Floats
from model.prediction.assessment import RiskSeries, Suggestion
from model.readings.stay import Stay

_SUGGESTIONS = 3
_LEAST_NARROWING = 0.001
# Student-t noise informs as much as Gaussian noise of this many σ² does.
_NOISE_VARIANCE = (DEGREES_OF_FREEDOM + 3) / (DEGREES_OF_FREEDOM + 1)


def measure_next(
    bundle: Bundle,
    event: int,
    stay: Stay,
    posterior: Posterior,
    log_hazard: Propagated,
    risk: RiskSeries,
) -> tuple[Suggestion, ...]:
    narrowing = expected_narrowing(bundle, posterior, log_hazard, event)
    return tuple(
        Suggestion(bundle.signals[d], float(narrowing[d]))
        for d in np.argsort(-narrowing, kind="stable")[:_SUGGESTIONS]
        if narrowing[d] >= _LEAST_NARROWING
    )


def expected_narrowing(
    bundle: Bundle, posterior: Posterior, log_hazard: Propagated, event: int = 0
) -> Floats:
    """Per signal, the share of the log-hazard's standard deviation that a reading should remove."""
    variance, inputs = log_hazard.sd.item() ** 2, bundle.propagators[event].inputs
    if variance == 0:
        return np.zeros(len(bundle.signals))
    signals = len(bundle.signals)
    covariance = posterior.covariance[0, :, :signals]
    of_reading = covariance.diagonal() + _NOISE_VARIANCE * posterior.noise**2
    explained = log_hazard.covariance_with_posterior[0, :signals] ** 2 / of_reading

    # A curve's remainder is mostly quadratic, so a reading of correlation ρ explains ρ⁴ of it.
    rows = inputs.gaussian[log_hazard.spread[0, inputs.gaussian] > 1e-6]
    plus, minus = inputs.plus[rows], inputs.minus[rows]
    with_input = covariance[plus] - (minus >= 0)[:, None] * covariance[minus]
    squared_correlation = with_input**2 / of_reading / log_hazard.spread[0, rows, None] ** 2
    explained += log_hazard.moments.remainder[0, rows] @ squared_correlation**2

    return 1 - np.sqrt(np.clip(1 - explained / variance, 0.0, 1.0))
