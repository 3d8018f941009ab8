"""What a cohort offers for training, and a plain refusal where it offers too little."""

from collections.abc import Sequence

import numpy as np

from model.cohorts.cohort import Case, Cohort
from model.errors import InputError
from model.numerics.arrays import Floats
from model.readings.derived import with_urine_rate
from model.readings.signals import CATALOGUE, CODES
from model.readings.stay import Readings

LEAST_EVENTS = 5
_LEAST_STAYS_PER_SIGNAL = 5
# A signal's scale is learned from the values between these quantiles.
_BULK = (0.002, 0.998)
_FOLLOW_UP_HOURS = 6.0 * 2.0 ** np.arange(9)


def has_event(case: Case) -> bool:
    """Whether the event is known to come after some landmark."""
    outcome = case.outcome
    return outcome is not None and outcome.kind != "right" and outcome.latest > case.start


def landmark_times(cohort: Cohort, case: Case) -> Floats:
    return case.hourly_times()[int(np.ceil(cohort.unjudged_hours)) :]


def waits_for_onsets(cohort: Cohort) -> Floats:
    """For each onset that a trusted landmark precedes, the hours to it from the last one."""
    waits = []
    for case in filter(has_event, cohort.cases):
        assert case.outcome is not None
        times = landmark_times(cohort, case)
        times = times[(times < case.outcome.latest) & (times <= (cohort.trusted_hours or np.inf))]
        if len(times):
            waits.append(case.outcome.earliest - times[-1])
    return np.array(waits)


def labelled(cohort: Cohort) -> Cohort:
    return cohort.with_cases(case for case in cohort.cases if case.outcome is not None)


def trainable(cohort: Cohort) -> Cohort:
    """The labelled stays, if the cohort's own event can be learned from them."""
    cohort = labelled(cohort)
    if not cohort.cases:
        raise InputError("The cohort has no stays with an outcome, so there is nothing to learn.")
    if (onsets := len(waits_for_onsets(cohort))) < LEAST_EVENTS:
        others = sum(c.outcome is not None and c.outcome.kind != "right" for c in cohort.cases)
        unseen = f", and {others - onsets:,} more with no judged hour before the onset"
        raise InputError(
            f"Training needs {LEAST_EVENTS} stays with {cohort.event}; this cohort has {onsets}"
            f"{unseen if others > onsets else ''}."
        )
    follow_up_for(cohort, None)
    return cohort


def usable_signals(cohort: Cohort) -> tuple[list[str], list[Readings]]:
    """The cohort's signals that a model can learn, and each stay's readings."""
    stays = _known_readings(cohort)
    unusable = _unusable(cohort.signals, stays)
    signals = [name for name in cohort.signals if name not in unusable]
    if not signals:
        found = "; ".join(f"{name} {why}" for name, why in unusable.items())
        raise InputError(f"The cohort has no signal to learn from: {found or 'it lists none'}.")
    return signals, stays


def unusable_signals(cohort: Cohort) -> dict[str, str]:
    """The signals that training leaves out, each with the rest of a sentence that says why."""
    return _unusable(cohort.signals, _known_readings(cohort))


def _known_readings(cohort: Cohort) -> list[Readings]:
    stays = [case.stay.readings.known_at(case.end) for case in cohort.cases]
    return list(map(with_urine_rate, stays)) if "urine_rate" in cohort.signals else stays


def _unusable(signals: Sequence[str], stays: Sequence[Readings]) -> dict[str, str]:
    code = np.concatenate([readings.signal for readings in stays])
    value = np.concatenate([readings.value for readings in stays])
    stay = np.repeat(np.arange(len(stays)), [len(readings) for readings in stays])
    reasons = {}
    for name in signals:
        rows = (code == CODES[name]) & (value >= CATALOGUE[name].low)
        having = np.count_nonzero(np.bincount(stay[rows]))
        if not having:
            reasons[name] = "is never measured"
        elif having < _LEAST_STAYS_PER_SIGNAL:
            reasons[name] = f"is measured in fewer than {_LEAST_STAYS_PER_SIGNAL} stays"
        elif not np.ptp(np.quantile(value[rows], _BULK)):
            reasons[name] = f"hardly ever differs from {np.median(value[rows]):g}"
    return reasons


def follow_up_for(cohort: Cohort, asked: float | None) -> float:
    """By default the shortest of 6, 12, 24... hours that sees half of the events."""
    waits = waits_for_onsets(cohort)
    for hours in [asked] if asked else _FOLLOW_UP_HOURS:
        if (waits < hours).sum() >= (1 if asked else max(len(waits) / 2, 1)):
            return float(hours)
    raise InputError(
        f"Too few onsets of {cohort.event} come within {hours:g} hours of their stay's record. "
        "Check the dates of the outcomes."
    )


def sample(
    cohort: Cohort, most: int, rng: np.random.Generator, favour_events: bool = False
) -> Cohort:
    """At most `most` stays at random; with `favour_events`, up to half of them with the event."""
    order = rng.permutation(len(cohort.cases))
    if favour_events:
        eventful = np.array([has_event(cohort.cases[index]) for index in order])
        order = np.concatenate([order[eventful][: most // 2], order[~eventful]])
    return cohort.with_cases(cohort.cases[index] for index in np.sort(order[:most]))
