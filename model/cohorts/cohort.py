"""A cohort in memory. Times are hours since each stay's admission."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from model.events.definition import UNJUDGED_HOURS
from model.events.definitions import DEFINITIONS
from model.events.outcome import Outcome
from model.numerics.arrays import Floats
from model.readings.stay import Stay


@dataclass(frozen=True)
class Case:
    """A stay that is monitored from `start` to `end`.

    `outcome` is of the cohort's own event, and None where the stay is unlabelled.
    """

    id: str
    stay: Stay
    start: float
    end: float
    outcome: Outcome | None
    site: str = ""
    other_outcomes: Mapping[str, Outcome] = field(default_factory=dict)

    def hourly_times(self) -> Floats:
        return self.start + np.arange(int(self.end - self.start + 1e-9) + 1, dtype=float)


@dataclass(frozen=True)
class Cohort:
    """Cases, and what a model trained on them should know of their source.

    `trusted_hours`: past this time, still being on record gives the outcome away.
    `event_free_after_end`: a stay without the event is known not to have had it after its record
    ends either, so the end of its record is no loss to follow-up.
    `other_events`: those recorded in the cases' `other_outcomes`.
    `unjudged_hours`: this much of each case's start counts for neither training nor accuracy.
    """

    cases: tuple[Case, ...]
    event: str
    source: str
    credit: str
    signals: tuple[str, ...]
    covariates: tuple[str, ...] = ()
    milestones: tuple[str, ...] = ()
    trusted_hours: float | None = None
    event_free_after_end: bool = False
    other_events: tuple[str, ...] = ()
    unjudged_hours: float = 0.0

    def with_cases(self, cases: Iterable[Case]) -> "Cohort":
        return replace(self, cases=tuple(cases))

    @property
    def recorded_events(self) -> tuple[str, ...]:
        labelled = any(case.outcome for case in self.cases)
        return (self.event, *self.other_events) if labelled else self.other_events

    @property
    def is_defined(self) -> bool:
        """Whether the cohort's own outcomes come from its event's definition."""
        return self.unjudged_hours > 0

    def for_event(self, event: str) -> "Cohort":
        """The cases with that event's outcomes: recorded, else by its definition, else none."""
        recorded = {name.casefold(): name for name in self.recorded_events}.get(event.casefold())
        one = replace(self, event=event, other_events=())
        if recorded == self.event:
            outcomes = [case.outcome for case in self.cases]
        elif recorded or event not in DEFINITIONS:
            outcomes = [case.other_outcomes.get(recorded or event) for case in self.cases]
        else:
            label = DEFINITIONS[event].outcome
            outcomes = [label(case.stay.readings, case.hourly_times()) for case in self.cases]
            # The event is what is charted during the stay, so the record's end hides nothing.
            one = replace(
                one, trusted_hours=None, event_free_after_end=True, unjudged_hours=UNJUDGED_HOURS
            )
        return one.with_cases(
            replace(case, outcome=outcome, other_outcomes={})
            for case, outcome in zip(self.cases, outcomes, strict=True)
        )
