"""The study's stays, their split, and the five evaluation points of each."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from model.cohorts.cohort import Case, Cohort
from model.cohorts.mimic import PAPER_SIGNALS
from model.errors import InputError
from model.numerics.arrays import Bools, Floats
from model.readings.signals import CODES
from model.readings.stay import Stay
from model.training.paper.landmarks import Landmarks
from model.training.paper.windows import paper_readings

POINTS_PER_STAY = 5
SPAN_HOURS = 48.0
MARGIN_HOURS = 0.25
# The paper's cohort had 388 events in 3,151 patients. PPV means little at another share.
EVENT_SHARE = 388 / 3151
# Two-fold cross-validation needs events in each fold.
LEAST_EVENTS_A_SIDE = 2


@dataclass(frozen=True)
class Design:
    """The defaults are the paper's."""

    stays: int = 3151
    test_share: float = 0.25
    min_readings: int = 2
    seed: int = 0


@dataclass(frozen=True, eq=False)
class Side:
    """The training or the test stays."""

    cohort: Cohort

    @cached_property
    def times(self) -> list[Floats]:
        return [evaluation_points(case) for case in self.cohort.cases]

    @cached_property
    def landmarks(self) -> Landmarks:
        outcomes = [case.outcome for case in self.cohort.cases if case.outcome]
        return Landmarks.of(self.cohort.cases, self.times, outcomes)

    @cached_property
    def points(self) -> list[tuple[Stay, float]]:
        rows = zip(self.landmarks.case, self.landmarks.time, strict=True)
        return [(self.cohort.cases[case].stay, time) for case, time in rows]

    @property
    def label(self) -> Bools:
        """ψ, as the paper scores it: whether the point's stay goes on to the event."""
        return self.landmarks.has_event > 0


def evaluation_points(case: Case) -> Floats:
    """Evenly over the two days that end 15 minutes before the event, censoring or the record's end.

    In a shorter stay they begin after its first hour. A stay with no such time has none.
    """
    if case.outcome is None:
        return np.empty(0)
    last = min(case.end, case.outcome.earliest) - MARGIN_HOURS
    first = max(last - SPAN_HOURS, case.start + 1)
    return np.linspace(first, last, POINTS_PER_STAY) if first < last else np.empty(0)


def draw_sample(cohort: Cohort, design: Design) -> tuple[Side, Side]:
    """Training and test stays, each with the paper's share of events."""
    random = np.random.default_rng(design.seed)
    required = [CODES[name] for name in PAPER_SIGNALS if name in cohort.signals]
    events: list[Case] = []
    others: list[Case] = []
    for index in random.permutation(len(cohort.cases)):
        case = cohort.cases[index]
        if case.outcome and _is_eligible(case, required, design.min_readings):
            (others if case.outcome.kind == "right" else events).append(case)

    size = min(design.stays, len(events) / EVENT_SHARE, len(others) / (1 - EVENT_SHARE))
    train: list[Case] = []
    test: list[Case] = []
    for group, share in ((events, EVENT_SHARE), (others, 1 - EVENT_SHARE)):
        count = round(size * share)
        held_out = round(count * design.test_share)
        if min(held_out, count - held_out) < LEAST_EVENTS_A_SIDE:
            raise InputError(
                f"Too few stays for a study: {len(events)} with {cohort.event} and {len(others)} "
                f"without have an hour on record and {design.min_readings} readings of each "
                f"signal, which gives a sample of {size:.0f}."
            )
        test += group[:held_out]
        train += group[held_out:count]
    return Side(cohort.with_cases(train)), Side(cohort.with_cases(test))


def _is_eligible(case: Case, required: list[int], min_readings: int) -> bool:
    times = evaluation_points(case)
    if not len(times) or not min_readings:
        return bool(len(times))
    signal = paper_readings(case.stay).known_at(times[-1]).signal
    return bool((np.bincount(signal, minlength=len(CODES))[required] >= min_readings).all())
