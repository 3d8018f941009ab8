"""A cohort's assessment times, and a model's answers at them, as flat arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Self

import numpy as np

from model.cohorts.cohort import Cohort
from model.errors import InputError
from model.hazard.horizon import risk_mean, risk_quantile
from model.numerics.arrays import Bools, Floats, Ints
from model.policy import Policy
from model.prediction.assessment import RiskSeries

# Bounds the memory of the quadrature in `risk_mean`.
_BLOCK_ROWS = 20_000


@dataclass(frozen=True)
class Rows:
    """One row per stay and hour, in that order. `case` indexes `cohort.cases`."""

    cohort: Cohort
    case: Ints
    time: Floats

    @classmethod
    def of(cls, cohort: Cohort, times: Sequence[Floats] | None = None) -> Self:
        if not cohort.cases:
            raise InputError("The cohort has no stays.")
        if times is None:
            times = [case.hourly_times() for case in cohort.cases]
        case = np.repeat(np.arange(len(cohort.cases)), [len(own) for own in times])
        return cls(cohort, case, np.concatenate(times))

    def __len__(self) -> int:
        return len(self.time)

    def where(self, kept: Bools) -> "Rows":
        return Rows(self.cohort, self.case[kept], self.time[kept])

    @cached_property
    def trusted(self) -> Bools:
        """The rows whose being on record says nothing of the outcome."""
        limit = self.cohort.trusted_hours
        return self.time <= (np.inf if limit is None else limit)

    @cached_property
    def earliest(self) -> Floats:
        """Each row's `Outcome.earliest`; NaN where the stay is unlabelled."""
        outcomes = (case.outcome for case in self.cohort.cases)
        return np.array([o.earliest if o else np.nan for o in outcomes])[self.case]

    @cached_property
    def latest(self) -> Floats:
        """Each row's `Outcome.latest`; NaN where the stay is unlabelled."""
        outcomes = (case.outcome for case in self.cohort.cases)
        return np.array([o.latest if o else np.nan for o in outcomes])[self.case]

    @cached_property
    def onset(self) -> Floats:
        """One time for each row's event: the middle of an interval, and infinite for none."""
        return (self.earliest + self.latest) / 2

    @property
    def labelled(self) -> Bools:
        return ~np.isnan(self.latest)

    @property
    def defined(self) -> bool:
        """Whether the outcomes come from a definition, and so are there in the chart."""
        return self.cohort.unjudged_hours > 0

    @cached_property
    def judged(self) -> Bools:
        """The rows behind the figures of accuracy.

        A defined event is judged after the cohort's `unjudged_hours` and before its first onset,
        from which time the chart gives it away.
        """
        if not self.defined:
            return self.labelled
        start = np.array([case.start for case in self.cohort.cases])[self.case]
        return (self.time - start > self.cohort.unjudged_hours - 1e-9) & (self.time < self.latest)

    @property
    def since_onset(self) -> Floats:
        """An onset known only to an interval counts at its end, as in the challenge's scorer."""
        return self.time - self.latest


@dataclass(frozen=True)
class Scored:
    """Rows with their risks. `slope` is the hazard's, with which other quantiles are found."""

    rows: Rows
    risk: RiskSeries
    policy: Policy
    slope: float

    @classmethod
    def of(cls, cohort: Cohort, series: Sequence[RiskSeries], policy: Policy, slope: float) -> Self:
        """From one series for each case, made under `policy`."""
        rows = Rows.of(cohort, [own.time for own in series])
        columns = (np.concatenate([getattr(own, name) for own in series]) for name in _COLUMNS)
        return cls(rows, RiskSeries(*columns), policy, slope)

    @classmethod
    def from_log_hazard(
        cls,
        rows: Rows,
        mean: Floats,
        sd: Floats,
        silent: Bools,
        policy: Policy,
        slope: float,
        unjudged: Bools | None = None,
        present: Bools | None = None,
    ) -> Self:
        hours = policy.horizon_hours
        lower, median, upper = (
            risk_quantile(mean, sd, slope, hours, q) for q in (1 - policy.q, 0.5, policy.q)
        )
        expected = np.empty(len(rows))
        for start in range(0, len(rows), _BLOCK_ROWS):
            block = slice(start, start + _BLOCK_ROWS)
            expected[block] = risk_mean(mean[block], sd[block], slope, hours)
        never = np.zeros(len(rows), bool)
        unjudged = never if unjudged is None else unjudged & ~silent
        present = never if present is None else present
        decision = policy.decide(lower, upper, silent | unjudged, present)
        risk = RiskSeries(
            rows.time, mean, sd, lower, median, upper, expected, silent, decision, unjudged, present
        )
        return cls(rows, risk, policy, slope)

    @property
    def withheld(self) -> Bools:
        """The rows of which the model gives no judgement, whatever the policy's costs."""
        return self.risk.silent | self.risk.unjudged

    @property
    def left_to_policy(self) -> Bools:
        return ~(self.withheld | self.risk.present)

    def where(self, kept: Bools) -> "Scored":
        risk = RiskSeries(*(getattr(self.risk, name)[kept] for name in _COLUMNS))
        return replace(self, rows=self.rows.where(kept), risk=risk)

    def interval(self, q: float) -> tuple[Floats, Floats]:
        """The 1−q and q quantiles of each row's risk."""
        mean, sd = self.risk.log_hazard_mean, self.risk.log_hazard_sd
        hours = self.policy.horizon_hours
        return (
            risk_quantile(mean, sd, self.slope, hours, 1 - q),
            risk_quantile(mean, sd, self.slope, hours, q),
        )

    def with_policy(self, policy: Policy) -> "Scored":
        """The same rows under other costs and another q."""
        if replace(policy, l1=self.policy.l1, l2=self.policy.l2, q=self.policy.q) != self.policy:
            raise ValueError("Another horizon or limit on silence needs the stays scored again.")
        lower, upper = self.interval(policy.q)
        decision = policy.decide(lower, upper, self.withheld, self.risk.present)
        risk = replace(self.risk, lower=lower, upper=upper, decision=decision)
        return replace(self, risk=risk, policy=policy)

    def recalibrated(self, shift: float, scale: float) -> "Scored":
        """The same rows with the log-hazard x replaced by shift + scale·x."""
        risk = self.risk
        mean, sd = shift + scale * risk.log_hazard_mean, scale * risk.log_hazard_sd
        return self.from_log_hazard(
            self.rows, mean, sd, risk.silent, self.policy, self.slope, risk.unjudged, risk.present
        )


_COLUMNS = tuple(column.name for column in fields(RiskSeries))
