"""What to measure next: something that a nurse can take or order, whose result could matter.

Each function takes one time.
"""

from dataclasses import replace
from statistics import NormalDist

import numpy as np

from model.bundles.bundle import Bundle
from model.hazard.horizon import risk_quantile
from model.hazard.propagation import Propagated, Propagator
from model.longitudinal.parameters import DEGREES_OF_FREEDOM
from model.longitudinal.points import LONE, NEVER, Points
from model.longitudinal.tallies import LAST_TIME
from model.longitudinal.tracking import Posterior
from model.numerics.arrays import Floats
from model.policy import ABSTAIN
from model.prediction.assessment import RiskSeries, Suggestion
from model.prediction.scope import signs_to_take
from model.readings.normal import VITAL_KINDS
from model.readings.stay import Stay

# Each with the hours within which it is not worth repeating. Settings such as FiO2, computed
# values, and results that only come with another are left out.
ORDERABLE = {
    **dict.fromkeys((names[0] for names in VITAL_KINDS.values()), 0.5),
    **dict.fromkeys(("gcs", "lactate", "ph", "glucose"), 2.0),
    **dict.fromkeys(("creatinine", "bun", "potassium", "hemoglobin", "wbc", "platelets"), 4.0),
    **dict.fromkeys(("bilirubin", "troponin_i"), 6.0),
}
_SUGGESTIONS = 3
_LEAST_NARROWING = 0.001
# Nothing is suggested for a risk this many times below the level at which it is cleared.
_REACH = 10.0
# A result this many standard deviations from its forecast comes one time in ten, either way.
_PLAUSIBLE = NormalDist().inv_cdf(0.9) * np.array([-1.0, 1.0])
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
    """Those of which a plausible result would settle an abstention or reverse the decision.

    A model that does not read departures ranks every signal by its narrowing alone.
    """
    own, withheld = bundle.events[event], risk.silent.item() or risk.unjudged.item()
    is_remote = not withheld and _REACH * risk.upper.item() < own.policy.l2
    if risk.present.item() or (bundle.longitudinal.normal and is_remote):
        return ()
    narrowing = expected_narrowing(bundle, posterior, log_hazard, event)
    if not bundle.longitudinal.normal:
        order = np.argsort(-narrowing, kind="stable").tolist()
        chosen = [d for d in order if narrowing[d] >= _LEAST_NARROWING]
    elif withheld:
        chosen = [bundle.signals.index(name) for name in signs_to_take(bundle, stay, posterior)]
    else:
        ages = (posterior.elapsed[0] - posterior.tallies[0, LAST_TIME]).tolist()
        due = [d for d, name in enumerate(bundle.signals) if ages[d] > ORDERABLE.get(name, np.inf)]
        means = _after_results(bundle.propagators[event], posterior, log_hazard, due)
        sd = log_hazard.sd * (1 - narrowing[due])
        ends = (
            risk_quantile(means, sd, own.hazard.slope, own.policy.horizon_hours, q)
            for q in (1 - own.policy.q, own.policy.q)
        )
        then = own.policy.decide(*ends)
        matters = ((then != risk.decision) & (then != ABSTAIN)).any(axis=0)
        chosen = [due[i] for i in np.argsort(-np.ptp(means, axis=0), kind="stable") if matters[i]]
    return tuple(Suggestion(bundle.signals[d], float(narrowing[d])) for d in chosen[:_SUGGESTIONS])


def _after_results(
    propagator: Propagator, posterior: Posterior, now: Propagated, signals: list[int]
) -> Floats:
    """[2, signals]: the mean log-hazard, were that signal alone to come back low, or high."""
    inputs, count = propagator.inputs, len(posterior.noise)
    # A cuff gives all three pressures.
    taken = np.eye(count)[signals]
    cuff = [d for d in range(count) if inputs.subjects[d] in VITAL_KINDS["blood pressure"]]
    taken[:, cuff] = taken[:, cuff].any(axis=1, keepdims=True)
    moved = taken @ inputs.credit[:, :count].T > 0
    ends = np.repeat(now.centre, 2, axis=0)
    ends[:, inputs.charted] = [inputs.departures_at(own)[0] for own in _with_results(posterior)]
    centre = np.where(moved, ends[:, None], now.centre).reshape(-1, len(inputs.names))
    spread = np.repeat(now.spread * ~inputs.charted, len(centre), axis=0)
    return propagator.baseline + propagator.moments(centre, spread).share.sum(axis=1).reshape(
        2, len(signals)
    )


def _with_results(posterior: Posterior) -> list[Posterior]:
    """With a further point of every signal: each low, and each high."""
    if "with_results" not in posterior.shared:
        count, points = len(posterior.noise), posterior.points
        variance = posterior.covariance[0].diagonal()[:count] + _NOISE_VARIANCE * posterior.noise**2
        when, lone, final = (np.full(count, own) for own in (posterior.elapsed[0], LONE, NEVER))
        posterior.shared["with_results"] = [
            replace(
                posterior,
                points=points.followed_by(Points(when, np.arange(count), values, lone, final)),
            )
            for values in posterior.mean[0, :count] + np.outer(_PLAUSIBLE, np.sqrt(variance))
        ]
    return posterior.shared["with_results"]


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
