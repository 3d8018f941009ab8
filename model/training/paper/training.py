"""From a cohort to a bundle, by the published recipe."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from model.bundles.bundle import Bundle
from model.bundles.parts import EventModel
from model.cohorts.cohort import Case, Cohort
from model.errors import InputError
from model.events.outcome import Outcome
from model.hazard.terms import Curve, Hazard, linear_hazard, population_of
from model.longitudinal.parameters import SHORTEST_SPAN_HOURS, Longitudinal
from model.numerics.arrays import Floats
from model.prediction.assess import risk_series
from model.training.calibration import SCALE_LIMITS, calibrate
from model.training.finishing import Learned, finish_bundle
from model.training.paper.landmarks import Landmarks
from model.training.paper.learning import learn_globals
from model.training.paper.parameters import Globals
from model.training.paper.priors import served_model
from model.training.paper.settings import Recipe
from model.training.paper.windows import Inputs
from model.training.paper.workers import infer_all
from model.training.plan import FIRST_POLICY, first_policy
from model.training.preparation import (
    follow_up_for,
    has_event,
    landmark_times,
    sample,
    trainable,
    unusable_signals,
)
from model.training.settings import TrainingSettings

# Where a record's end is no loss to follow-up, the stays without the event need some other end.
_FOLLOW_UP_PAST_RECORD_HOURS = 48.0
_STAYS_FOR_PRIORS = 200
_STAYS_FOR_CALIBRATION = 5000
_LEAST_EVENTS_FOR_SCALE = 100


def train_paper(
    cohort: Cohort,
    *,
    name: str,
    iterations: int | None = None,
    seed: int = 0,
    checkpoint_path: Path | None = None,
) -> Bundle:
    """Resumes from `checkpoint_path` if it exists, and removes it once the bundle is made."""
    recipe = Recipe(iterations=iterations or Recipe.iterations, seed=seed)
    cohort = trainable(cohort)
    limit = _FOLLOW_UP_PAST_RECORD_HOURS if cohort.event_free_after_end else np.inf
    landmarks = hourly_landmarks(cohort, limit)
    if not landmarks.has_event.any():
        raise InputError(
            "No stay has an hour on record before its event, so nothing can be learned."
        )
    inputs = Inputs.learn(
        cohort, [_grid(cohort, case) for case in cohort.cases], unusable_signals(cohort)
    )
    theta = learn_globals(landmarks, inputs, recipe, checkpoint_path)

    random = np.random.default_rng(seed)
    points = [(case.stay, case.end) for case in sample(cohort, _STAYS_FOR_PRIORS, random).cases]
    fits = [fit.local for fit in infer_all(theta, inputs, points, recipe)]
    model = served_model(theta, inputs, fits, max(landmarks.time.max(), SHORTEST_SPAN_HOURS))
    hazard = served_hazard(theta, inputs, cohort)
    hazard = _recalibrated(hazard, model, sample(cohort, _STAYS_FOR_CALIBRATION, random))
    settings = TrainingSettings(name=name, hazard="linear", seed=seed)
    bundle = finish_bundle(model, [Learned(cohort, hazard)], settings, method="paper")
    if checkpoint_path is not None:
        checkpoint_path.unlink(missing_ok=True)
    return bundle


def hourly_landmarks(cohort: Cohort, limit: float) -> Landmarks:
    """Every hour at which a labelled stay is surely at risk, followed for at most `limit` hours."""
    outcomes = [case.outcome for case in cohort.cases if case.outcome is not None]
    if cohort.event_free_after_end:
        never = Outcome("right", np.inf, np.inf)
        outcomes = [never if outcome.kind == "right" else outcome for outcome in outcomes]
    return Landmarks.of(
        cohort.cases, [_grid(cohort, case) for case in cohort.cases], outcomes, limit
    )


def served_hazard(theta: Globals, inputs: Inputs, cohort: Cohort) -> Hazard:
    """The same log-hazard in a bundle's terms. A covariate that never varied has none."""
    names = [f"covariate:{name}" for name in inputs.covariates]
    names += [f"milestone:{name}" for name in inputs.milestones]
    weights = theta.covariate_weights / inputs.spread
    terms = zip(names, weights, inputs.centre, inputs.low, inputs.high, strict=True)
    lines = [
        Curve.line(name, weight, centre, low, high)
        for name, weight, centre, low, high in terms
        if low < high
    ]
    population = {
        name: population_of(
            [c.stay.covariates[name] for c in cohort.cases if name in c.stay.covariates]
        )
        for name in inputs.covariates
        if any(line.input == f"covariate:{name}" for line in lines)
    }
    signal_weights = dict(zip(inputs.signals, theta.signal_weights, strict=True))
    return linear_hazard(
        float(theta.baseline), float(theta.slope), signal_weights, lines, population
    )


def _grid(cohort: Cohort, case: Case) -> Floats:
    assert case.outcome is not None
    times = landmark_times(cohort, case)
    return times[(times < case.outcome.earliest) & (times <= (cohort.trusted_hours or np.inf))]


def _recalibrated(hazard: Hazard, model: Longitudinal, cohort: Cohort) -> Hazard:
    """The bundle is scored by another inference than it was trained with, so its level is reset."""
    events = sum(map(has_event, cohort.cases))
    if not events:
        return hazard
    landmarks = hourly_landmarks(
        cohort, max(follow_up_for(cohort, None), first_policy(cohort).horizon_hours)
    )
    if not landmarks.has_event.any():
        return hazard
    draft = Bundle("draft", "paper", model, (EventModel(cohort.event, hazard, FIRST_POLICY),))
    series = [risk_series(draft, case.stay, _grid(cohort, case)) for case in cohort.cases]
    mean = np.concatenate([own.log_hazard_mean for own in series])
    sd = np.concatenate([own.log_hazard_sd for own in series])
    scales = SCALE_LIMITS if events >= _LEAST_EVENTS_FOR_SCALE else (1.0, 1.0)
    shift, scale, slope = calibrate(mean, sd**2, np.ones(len(mean)), landmarks.after, scales)
    return replace(hazard.recalibrated(shift, scale), slope=slope)
