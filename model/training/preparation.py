"""What a cohort offers for training, and a plain refusal where it offers too little."""

import numpy as np

from model.cohorts.cohort import Case, Cohort
from model.errors import InputError
from model.readings.derived import with_urine_rate
from model.readings.signals import CODES, SIGNALS
from model.readings.stay import Readings

_LEAST_EVENTS = 5
_LEAST_STAYS_PER_SIGNAL = 5
_FOLLOW_UP_HOURS = 6.0 * 2.0 ** np.arange(9)


def has_event(case: Case) -> bool:
    """Whether the event is known to come after some landmark."""
    outcome = case.outcome
    return outcome is not None and outcome.kind != "right" and outcome.latest > case.start


def trainable(cohort: Cohort) -> Cohort:
    """The labelled stays."""
    labelled = cohort.with_cases(case for case in cohort.cases if case.outcome is not None)
    if not labelled.cases:
        raise InputError("The cohort has no stays with an outcome, so there is nothing to learn.")
    limit = cohort.trusted_hours or np.inf
    events = sum(has_event(case) and case.start <= limit for case in labelled.cases)
    if events < _LEAST_EVENTS:
        raise InputError(
            f"Training needs {_LEAST_EVENTS} stays with the event; this cohort has {events}."
        )
    return labelled


def usable_signals(cohort: Cohort) -> tuple[list[str], list[Readings]]:
    """The cohort's signals that enough stays have, and each stay's readings."""
    stays = [case.stay.readings.known_at(case.end) for case in cohort.cases]
    if "urine_rate" in cohort.signals:
        stays = [with_urine_rate(readings) for readings in stays]
    having = sum(np.bincount(readings.signal, minlength=len(SIGNALS)) > 0 for readings in stays)
    enough = np.asarray(having) >= _LEAST_STAYS_PER_SIGNAL
    signals = [name for name in cohort.signals if enough[CODES[name]]]
    if not signals:
        raise InputError(f"No signal is measured in {_LEAST_STAYS_PER_SIGNAL} or more stays.")
    return signals, stays


def follow_up_for(cohort: Cohort, asked: float | None) -> float:
    """By default the shortest of 6, 12, 24... hours that sees half of the events."""
    last_trusted = cohort.trusted_hours or np.inf
    waits = np.array(
        [
            case.outcome.earliest - min(case.end, last_trusted)
            for case in cohort.cases
            if case.outcome is not None and has_event(case)
        ]
    )
    for hours in [asked] if asked else _FOLLOW_UP_HOURS:
        if np.mean(waits < hours) >= 0.5 or (asked and (waits < hours).any()):
            return float(hours)
    raise InputError(f"Too few events come within {hours:g} hours of their stay's record.")


def sample(
    cohort: Cohort, most: int, rng: np.random.Generator, favour_events: bool = False
) -> Cohort:
    """At most `most` stays at random; with `favour_events`, up to half of them with the event."""
    order = rng.permutation(len(cohort.cases))
    if favour_events:
        eventful = np.array([has_event(cohort.cases[index]) for index in order])
        order = np.concatenate([order[eventful][: most // 2], order[~eventful]])
    return cohort.with_cases(cohort.cases[index] for index in np.sort(order[:most]))
