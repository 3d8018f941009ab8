"""Hourly decisions as the ward would meet them: one deterioration is one alert.

As in the service, an alert stays open until the decision has been `no_alert` for RECOVERY_HOURS,
or has not been `alert` for LAPSE_HOURS.
"""

from dataclasses import dataclass

import numpy as np

from model.evaluation.bootstrap import Bootstrap, ratio
from model.evaluation.rows import Rows, Scored
from model.numerics.arrays import Bools, Floats, Ints
from model.policy import ABSTAIN, ALERT, LAPSE_HOURS, NO_ALERT, RECOVERY_HOURS


@dataclass(frozen=True)
class Alerts:
    """Each alert's first and last row with the decision `alert`."""

    rows: Rows
    first: Ints
    last: Ints

    @classmethod
    def of(cls, rows: Rows, decision: Ints) -> "Alerts":
        alerting = np.flatnonzero(decision == ALERT)
        if not len(alerting):
            return cls(rows, alerting, alerting)
        clear = decision == NO_ALERT
        recovered = clear.copy()
        for lag in range(1, RECOVERY_HOURS + 1):
            recovered[lag:] &= clear[:-lag]
        recoveries = np.searchsorted(np.flatnonzero(recovered), alerting)
        closes = (
            (np.diff(rows.case[alerting]) > 0)
            | (np.diff(rows.time[alerting]) > LAPSE_HOURS + 1e-6)
            | (np.diff(recoveries) > 0)
        )
        return cls(rows, alerting[np.append(True, closes)], alerting[np.append(closes, True)])

    @property
    def case(self) -> Ints:
        return self.rows.case[self.first]

    @property
    def counted(self) -> Bools:
        """The alerts that opened in the trusted hours."""
        return self.rows.trusted[self.first]

    @property
    def lead(self) -> Floats:
        """Hours from opening to onset: infinite without the event, NaN without a label."""
        return self.rows.onset[self.first] - self.rows.time[self.first]

    @property
    def judged(self) -> Bools:
        """The alerts behind the PPV. One that opens after onset is neither right nor wrong."""
        return self.counted & (self.lead > 0)

    def true(self, horizon_hours: float) -> Bools:
        """The alerts that came before the event, and still stood within the horizon of it."""
        left = self.rows.onset[self.last] - self.rows.time[self.last]
        return (self.lead > 0) & (left <= horizon_hours)

    def catches(self, horizon_hours: float) -> Ints:
        """The earliest true alert of each event that had one."""
        true = np.flatnonzero(self.true(horizon_hours))
        return true[np.unique(self.case[true], return_index=True)[1]]


def foreseeable_events(rows: Rows, horizon_hours: float) -> Ints:
    """The cases that were monitored at some hour within the horizon before their onset."""
    left = rows.onset - rows.time
    return np.unique(rows.case[(left > 0) & (left <= horizon_hours)])


def burden_figures(bootstrap: Bootstrap, scored: Scored) -> dict[str, Floats]:
    """What the policy asks of the ward in the trusted hours. It needs no labels."""
    rows, decision = scored.rows, scored.risk.decision
    alerts = Alerts.of(rows, decision)
    days = bootstrap.total(rows.case, rows.trusted) / 24
    return {
        "alerts_per_patient_day": ratio(bootstrap.total(alerts.case, alerts.counted), days),
        "alerting_rate": bootstrap.mean(rows.case, decision == ALERT, rows.trusted),
        "abstention_rate": bootstrap.mean(rows.case, decision == ABSTAIN, rows.trusted),
        "silence_rate": bootstrap.mean(rows.case, scored.risk.silent, rows.trusted),
    }


def benefit_figures(bootstrap: Bootstrap, scored: Scored) -> dict[str, Floats]:
    """What the alerts achieve. One on a stay that is then lost to follow-up counts as false."""
    horizon = scored.policy.horizon_hours
    alerts = Alerts.of(scored.rows, scored.risk.decision)
    catches = alerts.catches(horizon)
    events = bootstrap.total(foreseeable_events(scored.rows, horizon))
    return {
        "events_caught": ratio(bootstrap.total(alerts.case[catches]), events),
        "lead_time_hours": bootstrap.median(alerts.case[catches], alerts.lead[catches]),
        "ppv": bootstrap.mean(alerts.case, alerts.true(horizon), alerts.judged),
    }
