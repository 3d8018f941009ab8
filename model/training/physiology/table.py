"""One table of landmarks for all events, since the posterior is the costly part."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from model.cohorts.cohort import Cohort
from model.cohorts.thinning import thinned
from model.evaluation.rows import Rows
from model.events.outcome import Outcome
from model.longitudinal.parameters import Longitudinal
from model.numerics.arrays import Bools, Floats, Ints
from model.training.landmarks import OVERRUN_HOURS, Landmarks, landmarks_at
from model.training.physiology.design import input_names
from model.training.plan import first_policy

# Some stays are seen a second time with their vital signs this far apart, as on a general ward.
_SPARSE_HOURS = (4.0, 8.0)
_SPARSE_SHARE = 0.3
# Neighbouring hours say much the same, so a large cohort is sampled, more densely near an onset.
_MOST_LANDMARKS = 240_000
_NEAR_PER_FAR = 5.0
_UNLABELLED = Outcome("right", -np.inf, np.inf)


@dataclass(frozen=True)
class EventTable:
    """`stay` numbers each row's stay in the cohort; a thinned copy has its original's number.

    The event is learned from the `usable` rows, and calibrated on them by `honest_weight`.
    """

    landmarks: Landmarks
    stay: Ints
    usable: Bools

    @property
    def honest_weight(self) -> Floats:
        own = self.landmarks
        return np.where(own.trusted & self.usable, own.weight * own.at_risk, 0.0)


def gather_tables(cohorts: Sequence[Cohort], model: Longitudinal, seed: int) -> list[EventTable]:
    """`cohorts` hold the same stays, each with one event's outcomes."""
    rng, cases = np.random.default_rng(seed), cohorts[0].cases
    again = np.flatnonzero(rng.random(len(cases)) < _SPARSE_SHARE)
    copies = [thinned(cases[index], rng.choice(_SPARSE_HOURS)) for index in again]
    stay = np.concatenate([np.arange(len(cases)), again])
    # A copy keeps the outcomes of the full record.
    cohorts = [
        own.with_cases(
            replace(case, outcome=own.cases[index].outcome or _UNLABELLED)
            for case, index in zip((*cases, *copies), stay, strict=True)
        )
        for own in cohorts
    ]
    times, weights = _sampled_times(cohorts, rng)
    names = input_names(cohorts[0], model)
    shared = landmarks_at(cohorts[0], model, names, times, weights, rng.spawn(len(times)))
    return [
        EventTable(
            replace(shared, cohort=own),
            stay[shared.case],
            _is_usable(Rows(own, shared.case, shared.time)) & (shared.weight > 0),
        )
        for own in cohorts
    ]


def _is_usable(rows: Rows) -> Bools:
    if rows.defined:
        return rows.judged
    return rows.time <= np.where(np.isinf(rows.latest), rows.earliest, rows.latest + OVERRUN_HOURS)


def _sampled_times(
    cohorts: Sequence[Cohort], rng: np.random.Generator
) -> tuple[list[Floats], Floats]:
    """Each case's landmarks, and the hours that each stands for."""
    hourly = [case.hourly_times() for case in cohorts[0].cases]
    each = [Rows.of(own, hourly) for own in cohorts]
    usable = [_is_usable(rows) for rows in each]
    near = [
        own & (rows.time >= rows.earliest - first_policy(rows.cohort).horizon_hours)
        for rows, own in zip(each, usable, strict=True)
    ]
    near = [own & np.isfinite(rows.latest) for rows, own in zip(each, near, strict=True)]
    density = np.any(usable, axis=0) * np.where(np.any(near, axis=0), _NEAR_PER_FAR, 1.0)
    chance = np.minimum(density * _MOST_LANDMARKS / density.sum(), 1.0)
    rows = each[0].where(kept := rng.random(len(chance)) < chance)
    starts = np.searchsorted(rows.case, np.arange(1, len(hourly)))
    return np.split(rows.time, starts), 1 / chance[kept]
