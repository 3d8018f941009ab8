"""The grid points at which the training objective is evaluated, and what followed each."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from model.cohorts.cohort import Case
from model.events.outcome import Outcome
from model.numerics.arrays import Floats, Ints
from model.training.events import FollowUp, follow_up


@dataclass(frozen=True, eq=False)
class Landmarks:
    """One row a landmark. `case` indexes `cases`."""

    cases: tuple[Case, ...]
    case: Ints
    time: Floats
    after: FollowUp

    @classmethod
    def of(
        cls,
        cases: Sequence[Case],
        times: Sequence[Floats],
        outcomes: Sequence[Outcome],
        limit: float = np.inf,
    ) -> Self:
        parts = [follow_up(*pair, limit) for pair in zip(outcomes, times, strict=True)]
        return cls(
            cases=tuple(cases),
            case=np.repeat(np.arange(len(cases)), [len(own) for own in times]),
            time=np.concatenate(times),
            after=FollowUp._make(np.concatenate(column) for column in zip(*parts, strict=True)),
        )

    @property
    def has_event(self) -> Floats:
        return self.after.observed + (self.after.window > 0)

    def log_event_rate(self) -> float:
        """The constant log-hazard that fits best, counting an interval's event at its middle."""
        hours = self.after.survived.sum() + self.after.window.sum() / 2
        return float(np.log(self.has_event.sum() / hours))

    def longest_follow_up(self) -> float:
        """In hours, ignoring the last percentile."""
        return max(float(np.quantile(self.after.survived + self.after.window, 0.99)), 1.0)
