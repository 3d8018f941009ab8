"""Why an assessment is what it is, and what would sharpen it. Each function takes one time."""

import math

import numpy as np

from model.bundles.bundle import Bundle
from model.hazard.inputs import CLOCK_NAME, hours_since_admission
from model.hazard.propagation import Propagated
from model.longitudinal.parameters import DEGREES_OF_FREEDOM
from model.longitudinal.tallies import DOUBT, LAST_TIME
from model.longitudinal.tracking import Posterior
from model.numerics.arrays import Floats
from model.policy import Decision
from model.prediction.assessment import Contribution, Risk, Suggestion
from model.readings.signals import CATALOGUE
from model.readings.stay import Stay

_ADULT_AGE = 18
_DOUBT_TOLD_HOURS = 24.0
_SUGGESTIONS = 3
_LEAST_NARROWING = 0.001
# Student-t noise informs as much as Gaussian noise of this many σ² does.
_NOISE_VARIANCE = (DEGREES_OF_FREEDOM + 3) / (DEGREES_OF_FREEDOM + 1)

_FACTS = {
    "age": ("Age", "a"),
    "male": ("Male sex", None),
    "hours_before_icu": ("Hours in hospital before the ICU", "h"),
    "medical_icu": ("Medical ICU", None),
    "surgical_icu": ("Surgical ICU", None),
    CLOCK_NAME: ("Hours since admission", "h"),
}


def label_of(subject: str) -> str:
    if subject in CATALOGUE:
        return CATALOGUE[subject].label
    return _FACTS[subject][0] if subject in _FACTS else subject.replace("_", " ").capitalize()


def reason_for(
    bundle: Bundle,
    stay: Stay,
    posterior: Posterior,
    decision: Decision,
    risk: Risk,
    silence_hours: float,
) -> str:
    if math.isinf(silence_hours):
        return "There are no recent vital signs: none has been received for this stay."
    if silence_hours > bundle.policy.max_silence_hours:
        return f"There are no recent vital signs: the last was {silence_hours:.1f} hours ago."
    chance = (
        f"The chance of {bundle.event.replace('_', ' ')} within {bundle.policy.horizon_hours:g} "
        f"hours is about {risk.lower:.1%} to {risk.upper:.1%}"
    )
    verdict = {
        "no_alert": "which is below the level for an alert",
        "alert": "which is above the level for an alert",
        "abstain": "which is neither low enough to clear nor high enough to alert",
    }[decision]
    return f"{chance}, {verdict}{_caution(bundle, stay, posterior)}."


def _caution(bundle: Bundle, stay: Stay, posterior: Posterior) -> str:
    ages = bundle.hazard.population.get("age")
    if ages is not None and stay.covariates.get("age", math.inf) < _ADULT_AGE <= ages.min():
        return ", but the model was trained on adults and may be far off for a child"
    hours_ago = posterior.elapsed[0] - posterior.tallies[0, LAST_TIME]
    doubted = np.flatnonzero((posterior.tallies[0, DOUBT] > 0.5) & (hours_ago <= _DOUBT_TOLD_HOURS))
    names = ", ".join(label_of(bundle.signals[d]) for d in doubted)
    return f", but an unexpected reading counts little until repeated ({names})" if names else ""


def contributions(
    bundle: Bundle, stay: Stay, posterior: Posterior, log_hazard: Propagated, origin: float
) -> tuple[Contribution, ...]:
    inputs, model = bundle.propagator.inputs, bundle.longitudinal
    shares = (log_hazard.moments.share[0] @ inputs.credit).tolist()
    signals = len(model.signals)
    now = posterior.mean[0, :signals]
    sd = np.sqrt(np.maximum(posterior.covariance[0].diagonal()[:signals], 0.0))
    recent = posterior.mean[0, signals : 2 * signals] if len(model.history_rates) else now
    estimate, low, high, before = model.from_latent(
        np.stack([now, now - sd, now + sd, recent])
    ).tolist()
    last = (origin + posterior.tallies[0, LAST_TIME]).tolist()

    found = [
        Contribution(
            name=name,
            label=label_of(name),
            log_hazard=shares[d],
            estimate=estimate[d],
            estimate_sd=(high[d] - low[d]) / 2,
            unit=CATALOGUE[name].unit,
            last_measured=last[d] if math.isfinite(last[d]) else None,
            trend=estimate[d] - before[d] if math.isfinite(last[d]) else None,
        )
        for d, name in enumerate(model.signals)
    ]
    for name, share in zip(inputs.subjects[signals:], shares[signals:], strict=True):
        value, unit = _fact(bundle, stay, name, posterior.time.item())
        exact = None if value is None else 0.0
        found.append(Contribution(name, label_of(name), share, value, exact, unit, None, None))
    return tuple(sorted(found, key=lambda part: -abs(part.log_hazard)))


def _fact(bundle: Bundle, stay: Stay, name: str, at: float) -> tuple[float | None, str | None]:
    if name == CLOCK_NAME:
        hours = hours_since_admission(stay, np.array(at)).item()
        return None if math.isnan(hours) else hours, "h"
    if name in bundle.milestones:
        since = at - stay.milestones.get(name, math.inf)
        return since if since >= 0 else None, "h"
    value = stay.covariates.get(name, math.nan)
    return float(value) if math.isfinite(value) else None, _FACTS.get(name, ("", None))[1]


def measure_next(
    bundle: Bundle, posterior: Posterior, log_hazard: Propagated
) -> tuple[Suggestion, ...]:
    narrowing = expected_narrowing(bundle, posterior, log_hazard)
    return tuple(
        Suggestion(bundle.signals[d], float(narrowing[d]))
        for d in np.argsort(-narrowing, kind="stable")[:_SUGGESTIONS]
        if narrowing[d] >= _LEAST_NARROWING
    )


def expected_narrowing(bundle: Bundle, posterior: Posterior, log_hazard: Propagated) -> Floats:
    """Per signal, the share of the log-hazard's standard deviation that a reading should remove."""
    variance, inputs = log_hazard.sd.item() ** 2, bundle.propagator.inputs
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
