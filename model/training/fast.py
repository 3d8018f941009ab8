"""Wardwatch's default method: the signals' model first, then the hazard on its posterior."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from model.bundles.bundle import Bundle
from model.cohorts.cohort import Cohort
from model.evaluation.rows import Rows, Scored
from model.evaluation.tuning import policy_for_utility
from model.hazard.terms import Hazard
from model.longitudinal.parameters import Longitudinal
from model.numerics.arrays import Floats, Ints
from model.policy import Policy
from model.training.basis import build_basis
from model.training.calibration import SCALE_LIMITS, Calibration, calibrate
from model.training.design import input_names
from model.training.finishing import Learned, finish_bundle
from model.training.hazard import learn_terms, log_hazard_at
from model.training.landmarks import Landmarks, gather_landmarks
from model.training.longitudinal import calibrate_forecasts, initial_model, learn_longitudinal
from model.training.plan import FIRST_POLICY, first_policy
from model.training.preparation import (
    follow_up_for,
    has_event,
    labelled,
    sample,
    trainable,
    usable_signals,
)
from model.training.progress import progress
from model.training.rates import improve_rates
from model.training.settings import TrainingSettings

_FIRST_RATES = {"curves": np.array([1 / 4, 1 / 20]), "linear": np.array([1 / 8])}
_RATE_ROUNDS = {"curves": 1, "linear": 2}
_STAYS_FOR_RATES = 3000
_STAYS_FOR_FORECASTS = 2000
_HAZARD_STEPS_PER_ITERATION = 4
_INNER_FOLDS = 3
_LEAST_EVENTS_FOR_FOLDS = 30
# The challenge scores every hour, and an abstention as no alarm.
_CHALLENGE_SILENCE_HOURS = 24.0


@dataclass(frozen=True)
class Hazards:
    """One fit, without and with the terms that exploit record length."""

    bedside: Hazard
    challenge: Hazard
    challenge_policy: Policy | None


def train_fast(
    cohort: Cohort, settings: TrainingSettings | None = None, events: Sequence[str] = ()
) -> Bundle:
    """A hazard for each of `events`, or for the cohort's own, on one model of the signals."""
    settings = settings or TrainingSettings()
    cohorts = [cohort.for_event(event) for event in events] or [cohort]
    trainables = [trainable(own) for own in cohorts]
    # The history rates are shared, so the event with the most onsets sets them.
    model = learn_signals(max(cohorts, key=lambda own: sum(map(has_event, own.cases))), settings)

    def learn(own: Cohort) -> Learned:
        table = landmarks_of(own, model, settings)
        hazards = learn_hazards(table, model, np.arange(len(table.time)), settings)
        return _learned(own, hazards, settings)

    return finish_bundle(model, [learn(own) for own in trainables], settings)


def learn_signals(cohort: Cohort, settings: TrainingSettings) -> Longitudinal:
    """From all the stays. Only the history rates need outcomes, those of the cohort's own event."""
    rng = np.random.default_rng(settings.seed)
    follow_up = follow_up_for(cohort, settings.follow_up_hours)
    model = fit_signals(cohort, _FIRST_RATES[settings.hazard], settings.iterations, rng)
    enriched = sample(labelled(cohort), _STAYS_FOR_RATES, rng, favour_events=True)
    for _ in range(_RATE_ROUNDS[settings.hazard]):
        model = replace(
            model, history_rates=improve_rates(enriched, model, follow_up, settings.seed)
        )
    return model


def fit_signals(
    cohort: Cohort, rates: Floats, iterations: int, rng: np.random.Generator
) -> Longitudinal:
    signals, stays = usable_signals(cohort)
    shared = int(np.clip(len(signals) // 5, 2, 6))
    model = initial_model(signals, stays, shared, rates, rng)
    model = learn_longitudinal(model, stays, iterations, rng)
    some = [stays[index] for index in rng.permutation(len(stays))[:_STAYS_FOR_FORECASTS]]
    return calibrate_forecasts(model, some)


def landmarks_of(cohort: Cohort, model: Longitudinal, settings: TrainingSettings) -> Landmarks:
    names = input_names(cohort, model, settings.hazard == "linear")
    follow_up = follow_up_for(cohort, settings.follow_up_hours)
    return gather_landmarks(cohort, model, names, follow_up, settings.seed)


def learn_hazards(
    table: Landmarks, model: Longitudinal, rows: Ints, settings: TrainingSettings
) -> Hazards:
    """Learn from `rows` alone.

    Terms look stronger on the stays that shaped them than they are. So their scale, and the
    challenge's threshold, come from inner folds that each fit did not see.
    """
    linear, rng = settings.hazard == "linear", np.random.default_rng(settings.seed)
    own_cohort = table.cohort.with_cases(table.cohort.cases[i] for i in np.unique(table.case[rows]))
    follow_up = follow_up_for(own_cohort, settings.follow_up_hours)
    basis, after = build_basis(table, rows, linear), table.follow_up(follow_up)
    steps = _HAZARD_STEPS_PER_ITERATION * settings.iterations
    with_event = np.unique(table.case[rows][(after.observed + after.window)[rows] > 0])
    folds = 0 if linear or len(with_event) < _LEAST_EVENTS_FOR_FOLDS else _INNER_FOLDS
    fold = np.arange(len(table.cohort.cases)) % _INNER_FOLDS
    fold[with_event] = np.arange(len(with_event)) % _INNER_FOLDS
    held_out = [fold[table.case[rows]] == number for number in range(folds)]
    fits = [(rows, steps), *((rows[~held], 2 * steps // 3) for held in held_out)]
    terms, *inner = [
        learn_terms(table, basis, model, after, some, length, linear, rng)
        for some, length in progress(fits, f"Hazard of {table.cohort.event}", "fit")
    ]
    seen = np.array(log_hazard_at(terms.hazard(True), model, table, rows))
    unseen = seen.copy()
    for held, without in zip(held_out, inner, strict=True):
        unseen[:, held] = log_hazard_at(without.hazard(True), model, table, rows[held])

    weight = (table.weight * table.trusted * table.at_risk)[rows]
    honest = weight > 0
    served = table.follow_up(max(follow_up, first_policy(table.cohort).horizon_hours))

    def calibrated(moments: Floats, scales: tuple[float, float]) -> Calibration:
        mean, variance = moments[:, honest]
        return calibrate(mean, variance, weight[honest], served.at(rows[honest]), scales)

    scale = calibrated(unseen, SCALE_LIMITS).scale if folds else 1.0
    shift, _, slope = calibrated(seen, (scale, scale))
    bedside, challenge = (
        replace(terms.hazard(with_nuisance).recalibrated(shift, scale), slope=slope)
        for with_nuisance in (False, True)
    )
    policy = None
    if settings.for_challenge:
        mean, sd = shift + scale * unseen[0], scale * np.sqrt(unseen[1])
        policy = _utility_policy(table, rows, mean, sd, slope, rng)
    return Hazards(bedside, challenge, policy)


def _utility_policy(
    table: Landmarks, rows: Ints, mean: Floats, sd: Floats, slope: float, rng: np.random.Generator
) -> Policy:
    # Repeating each sampled landmark by its weight restores the share of hours near an event.
    copies = np.floor(table.weight[rows] + rng.random(len(rows))).astype(int)
    hours = Rows(
        table.cohort, *(np.repeat(part[rows], copies) for part in (table.case, table.time))
    )
    template = replace(FIRST_POLICY, max_silence_hours=_CHALLENGE_SILENCE_HOURS)
    mean, sd, silent = np.repeat(mean, copies), np.repeat(sd, copies), np.zeros(len(hours), bool)
    return policy_for_utility(
        Scored.from_log_hazard(hours, mean, sd, silent, template, slope), (0.6,)
    )


def bundle_of(
    cohort: Cohort, model: Longitudinal, hazards: Hazards, settings: TrainingSettings
) -> Bundle:
    return finish_bundle(model, [_learned(cohort, hazards, settings)], settings)


def _learned(cohort: Cohort, hazards: Hazards, settings: TrainingSettings) -> Learned:
    if settings.for_challenge:
        return Learned(cohort, hazards.challenge, hazards.challenge_policy)
    return Learned(cohort, hazards.bedside)
