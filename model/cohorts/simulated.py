"""A cohort drawn from the model itself, so that training can be held to known parameters."""

import numpy as np
from scipy.signal import lfilter

from model.cohorts.cohort import Case, Cohort
from model.events.outcome import Outcome
from model.hazard.inputs import kind_of, subjects_of
from model.hazard.terms import Hazard
from model.longitudinal.parameters import DEGREES_OF_FREEDOM, Longitudinal, dynamics_of
from model.numerics.arrays import Floats
from model.readings.signals import CODES
from model.readings.stay import Readings, Stay

_STEPS_PER_HOUR = 4
_INTERVAL_SHARE = 0.25


def simulate_cohort(
    model: Longitudinal, hazard: Hazard, stays: int, hours: int, chart_chance: Floats, seed: int
) -> Cohort:
    """Each signal is charted in each hour with its `chart_chance`.

    `hazard` may have curves over `history1` inputs and covariates. It is renewed every hour, so it
    is the landmark hazard for a follow-up of one hour. Some events are known only to the hour,
    and stays without one leave at a random time.
    """
    rng = np.random.default_rng(seed)
    cases = tuple(
        _case(f"simulated-{i}", model, hazard, hours, chart_chance, rng) for i in range(stays)
    )
    credit = "Simulated by Wardwatch. No real patient is in it."
    return Cohort(cases, "event", "simulation", credit, model.signals, tuple(hazard.population))


def _case(
    name: str,
    model: Longitudinal,
    hazard: Hazard,
    hours: int,
    chart_chance: Floats,
    rng: np.random.Generator,
) -> Case:
    local = rng.normal(model.prior_mean, model.prior_sd)
    spans = np.full(len(model.rule_slope), np.log(60 * model.span_limit_hours))
    loadings, noise, decay = dynamics_of(local, model.decay(spans), model.inflation)
    carry = np.exp(-decay / _STEPS_PER_HOUR)
    latent = rng.standard_normal((hours * _STEPS_PER_HOUR + 1, len(decay)))
    for step in range(1, len(latent)):
        latent[step] = carry * latent[step - 1] + np.sqrt(1 - carry**2) * latent[step]
    shared = model.shared
    signals = latent[:, :shared] @ loadings[:, :shared].T + latent[:, shared:] * loadings[:, shared]

    hourly = np.arange(hours + 1.0)
    fading = [1.0, -np.exp(-model.history_rates[0] / _STEPS_PER_HOUR)]
    between = (signals[1:] + signals[:-1]) / 2
    total, weight = (lfilter([1.0], fading, x, axis=0) for x in (between, np.ones_like(between)))
    history = np.vstack([signals[:1], total / weight])[::_STEPS_PER_HOUR]
    covariates = {key: float(rng.choice(values)) for key, values in hazard.population.items()}
    log_hazard = np.full(len(hourly), hazard.baseline)
    for curve in hazard.curves:
        subject = subjects_of(curve.input)[0]
        fixed = kind_of(curve.input) == "covariate"
        log_hazard += curve(
            np.array(covariates[subject]) if fixed else history[:, model.signals.index(subject)]
        )

    end, outcome = _fate(np.exp(log_hazard), float(rng.integers(hours // 2, hours)), rng)
    charted = (rng.random((len(hourly), len(noise))) < chart_chance) & (hourly <= end)[:, None]
    charted[0, 0] = True
    errors = noise * rng.standard_t(DEGREES_OF_FREEDOM, charted.shape)
    values = model.from_latent(signals[::_STEPS_PER_HOUR] + errors)
    hour, signal = np.nonzero(charted)
    codes = np.array([CODES[signal_name] for signal_name in model.signals])
    stay = Stay(Readings(codes[signal], hourly[hour], values[charted]), 0.0, covariates)
    return Case(name, stay, 0.0, end, outcome)


def _fate(rates: Floats, leaves: float, rng: np.random.Generator) -> tuple[float, Outcome]:
    accumulated = np.concatenate([[0.0], np.cumsum(rates)])
    onset = float(np.interp(rng.exponential(), accumulated, np.arange(len(accumulated))))
    if onset >= leaves:
        return leaves, Outcome("right", leaves, np.inf)
    if rng.random() >= _INTERVAL_SHARE:
        return onset, Outcome("observed", onset, onset)
    earliest = float(np.floor(onset))
    return earliest, Outcome("interval", earliest, earliest + 1.0)
