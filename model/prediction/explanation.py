"""Why an assessment is what it is. Each function takes one time."""

import math

import numpy as np

from model.bundles.bundle import Bundle
from model.bundles.parts import EventModel
from model.hazard.inputs import CLOCK_NAME, hours_since_admission
from model.hazard.propagation import Propagated, Propagator
from model.longitudinal.parameters import Longitudinal
from model.longitudinal.tallies import DOUBT, LAST_TIME
from model.longitudinal.tracking import Posterior
from model.policy import DECISIONS
from model.prediction.assessment import Contribution, RiskSeries
from model.prediction.scope import Obstacle, silence_hours
from model.readings.signals import CATALOGUE
from model.readings.stay import Stay

_ADULT_AGE = 18
_DOUBT_TOLD_HOURS = 24.0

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
    event: EventModel,
    stay: Stay,
    posterior: Posterior,
    risk: RiskSeries,
    obstacles: list[Obstacle],
) -> str:
    name = event.name.replace("_", " ")
    if risk.present.item() and event.definition:
        return f"{name.capitalize()} is present: the chart shows {event.definition.finding}."
    if risk.silent.item():
        if math.isinf(hours := silence_hours(bundle, posterior).item()):
            return "There are no recent vital signs: none has been received for this stay."
        return f"There are no recent vital signs: the last was {hours:.1f} hours ago."
    if risk.unjudged.item():
        return next(obstacle.reason(0) for obstacle in obstacles if obstacle.holds[0])
    chance = (
        f"The chance of {name} within {event.policy.horizon_hours:g} "
        f"hours is about {risk.lower.item():.1%} to {risk.upper.item():.1%}"
    )
    verdict = {
        "no_alert": "which is below the level for an alert",
        "alert": "which is above the level for an alert",
        "abstain": "which is neither low enough to clear nor high enough to alert",
    }[DECISIONS[risk.decision.item()]]
    return f"{chance}, {verdict}{_caution(bundle, stay, posterior)}."


def _caution(bundle: Bundle, stay: Stay, posterior: Posterior) -> str:
    ages = bundle.hazard.population.get("age")
    if ages is not None and stay.covariates.get("age", math.inf) < _ADULT_AGE <= ages.min():
        return ", but the model was trained on adults and may be far off for a child"
    if bundle.longitudinal.believes_collapse:  # Its hazard reads the latest values as charted.
        return ""
    hours_ago = posterior.elapsed[0] - posterior.tallies[0, LAST_TIME]
    doubted = np.flatnonzero((posterior.tallies[0, DOUBT] > 0.5) & (hours_ago <= _DOUBT_TOLD_HOURS))
    names = ", ".join(label_of(bundle.signals[d]) for d in doubted)
    return f", but an unexpected reading counts little until repeated ({names})" if names else ""


def contributions(
    bundle: Bundle,
    propagator: Propagator,
    stay: Stay,
    posterior: Posterior,
    log_hazard: Propagated,
    origin: float,
) -> tuple[Contribution, ...]:
    inputs, signals = propagator.inputs, len(bundle.signals)
    shares = (log_hazard.moments.share[0] @ inputs.credit).tolist()
    if "unmoved" not in posterior.shared:
        posterior.shared["unmoved"] = _unmoved(bundle.longitudinal, posterior, origin)
    found = [
        Contribution(**vars(own) | {"log_hazard": share}) if share else own
        for own, share in zip(posterior.shared["unmoved"], shares[:signals], strict=True)
    ]
    for name, share in zip(inputs.subjects[signals:], shares[signals:], strict=True):
        value, unit = _fact(bundle, stay, name, posterior.time.item())
        exact = None if value is None else 0.0
        found.append(Contribution(name, label_of(name), share, value, exact, unit, None, None))
    return tuple(sorted(found, key=lambda part: -abs(part.log_hazard)))


def _unmoved(model: Longitudinal, posterior: Posterior, origin: float) -> list[Contribution]:
    """Each signal as it stands, with no share of any hazard."""
    signals = len(model.signals)
    now = posterior.mean[0, :signals]
    sd = np.sqrt(np.maximum(posterior.covariance[0].diagonal()[:signals], 0.0))
    recent = posterior.mean[0, signals : 2 * signals] if len(model.history_rates) else now
    estimate, low, high, before = model.from_latent(
        np.stack([now, now - sd, now + sd, recent])
    ).tolist()
    last = (origin + posterior.tallies[0, LAST_TIME]).tolist()
    return [
        Contribution(
            name=name,
            label=label_of(name),
            log_hazard=0.0,
            estimate=estimate[d],
            estimate_sd=(high[d] - low[d]) / 2,
            unit=CATALOGUE[name].unit,
            last_measured=last[d] if math.isfinite(last[d]) else None,
            trend=estimate[d] - before[d] if math.isfinite(last[d]) else None,
        )
        for d, name in enumerate(model.signals)
    ]


def _fact(bundle: Bundle, stay: Stay, name: str, at: float) -> tuple[float | None, str | None]:
    if name == CLOCK_NAME:
        hours = hours_since_admission(stay, np.array(at)).item()
        return None if math.isnan(hours) else hours, "h"
    if name in bundle.milestones:
        since = at - stay.milestones.get(name, math.inf)
        return since if since >= 0 else None, "h"
    value = stay.covariates.get(name, math.nan)
    return float(value) if math.isfinite(value) else None, _FACTS.get(name, ("", None))[1]
