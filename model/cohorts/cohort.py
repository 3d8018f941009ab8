"""A cohort in memory. Times are hours since each stay's admission."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from model.numerics.arrays import Floats
from model.readings.stay import Stay


@dataclass(frozen=True)
class Outcome:
    """When the event happened, as far as anyone knows.

    observed: at `earliest`, which equals `latest`. interval: between the two.
    right: not before `earliest`; `latest` is infinite.
    """

    kind: Literal["observed", "right", "interval"]
    earliest: float
    latest: float


@dataclass(frozen=True)
class Case:
    """A stay that is monitored from `start` to `end`. `outcome` is None where it is unlabelled."""

    id: str
    stay: Stay
    start: float
    end: float
    outcome: Outcome | None
    site: str = ""

    def hourly_times(self) -> Floats:
        return self.start + np.arange(int(self.end - self.start + 1e-9) + 1, dtype=float)


@dataclass(frozen=True)
class Cohort:
    """Cases, and what a model trained on them should know of their source.

    `trusted_hours`: past this time, still being on record gives the outcome away.
    `event_free_after_end`: a stay without the event is known not to have had it after its record
    ends either, so the end of its record is no loss to follow-up.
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

    def with_cases(self, cases: Iterable[Case]) -> "Cohort":
        return replace(self, cases=tuple(cases))
