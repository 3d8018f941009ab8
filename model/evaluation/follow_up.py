"""What became of each row: did the event come within the horizon?

An onset known only to an interval is spread evenly over it. Rows lost to follow-up before the
horizon are stood in for by the others of like risk, through inverse probability of censoring
weights. Within each tenth of risk this gives the Kaplan-Meier estimate.
"""

from dataclasses import dataclass

import numpy as np

from model.evaluation.rows import Rows, Scored
from model.numerics.arrays import Bools, Floats, Ints

_STRATA = 10


@dataclass(frozen=True)
class FollowUp:
    """Each row's weight as a case and as a non-case.

    Both are zero after onset, outside the trusted and the judged hours, and for an unlabelled stay.
    """

    event: Floats
    no_event: Floats

    @property
    def weight(self) -> Floats:
        return self.event + self.no_event

    @property
    def label(self) -> Floats:
        return self.event / np.where(self.weight > 0, self.weight, 1)


def follow_up(scored: Scored) -> FollowUp:
    rows, horizon = scored.rows, scored.policy.horizon_hours
    judged = rows.trusted & rows.judged
    by_now, by_horizon = _onset_by(rows, rows.time), _onset_by(rows, rows.time + horizon)
    event, no_event = judged * (by_horizon - by_now), judged * (1 - by_horizon)
    if rows.cohort.event_free_after_end:
        return FollowUp(event, no_event)

    free_for = rows.earliest - rows.time
    lost = judged & np.isinf(rows.latest) & (free_for < horizon)
    no_event[lost] = 0
    lost &= free_for >= 0
    event_after = (np.maximum(free_for, 0) + np.minimum(rows.latest - rows.time, horizon)) / 2
    stratum = risk_groups(scored.risk.mean, judged, _STRATA)
    for own in (stratum == number for number in range(_STRATA)):
        events = np.flatnonzero(own & (event > 0))
        kept_until_event, kept_throughout = _chance_of_staying(
            free_for[own & lost], event_after[events], event[events], no_event[own].sum()
        )
        event[events] /= kept_until_event
        no_event[own & (no_event > 0)] /= kept_throughout
    return FollowUp(event, no_event)


def risk_groups(risk: Floats, counted: Bools, groups: int) -> Ints:
    """Each row's group, from 0 for the lowest risks, with as many `counted` rows in each."""
    if not counted.any():
        return np.zeros(len(risk), dtype=np.int64)
    return np.searchsorted(np.quantile(risk[counted], np.arange(1, groups) / groups), risk)


def _onset_by(rows: Rows, time: Floats) -> Floats:
    """The probability that the recorded onset had come by `time`."""
    share = (time >= rows.latest).astype(float)
    inside = (time > rows.earliest) & (time < rows.latest)
    earliest = rows.earliest[inside]
    share[inside] = (time[inside] - earliest) / (rows.latest[inside] - earliest)
    return share


def _chance_of_staying(
    lost_after: Floats, event_after: Floats, event_weight: Floats, completed: float
) -> tuple[Floats, float]:
    """Kaplan-Meier for loss to follow-up, just before each event and at the horizon."""
    times, losses = np.unique(lost_after, return_counts=True)
    order = np.argsort(event_after)
    events_from = np.append(event_weight[order][::-1].cumsum()[::-1], 0)
    later_events = events_from[np.searchsorted(event_after[order], times, "right")]
    exposed = completed + later_events + losses[::-1].cumsum()[::-1]
    staying = np.append(1, np.cumprod(1 - losses / exposed))
    return staying[np.searchsorted(times, event_after, "left")], float(staying[-1])
