"""A stay's whole score: the model's verdict, the rules' review, and what follows from both."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property
from statistics import median_low
from typing import Any

from sqlalchemy import Row

from app.alerts.causes import NEWS2, Sign, causes_of, is_urgent, overall_decision, rule_signs
from app.alerts.lifecycle import CURRENT, Finding
from app.scoring.verdicts import Verdict, instant
from app.store.times import EARLIEST, rfc3339, to_hours
from app.store.wards import Profile, limits_with
from app.wording.causes import overall_reason
from model.readings.signals import CATALOGUE, SIGNALS
from model.readings.stay import Stay
from model.rules.latest import EXPIRY_HOURS, latest_of_each
from model.rules.news2 import VITAL_PARTS, News2
from model.rules.review import Review, review

LEADING_FACTORS = 3
# What a critical value, and an urgent cause, add to a patient's severity.
CRITICAL_SEVERITY, URGENT_SEVERITY = 2000, 1000
_AT_A_GLANCE = (
    *(signal.name for signal in SIGNALS if signal.vital),
    *("oxygen_flow", "fio2", "consciousness", "gcs"),
)
# A sample may take this long to come back from the laboratory.
_TURNAROUND = timedelta(hours=6)


@dataclass(frozen=True)
class Bedside:
    """What needs no model. `charted` holds each signal's latest time and value."""

    review: Review
    charted: Mapping[str, tuple[float, float]]
    profile: Profile
    rules: bool


def read_bedside(row: Row, stay: Stay, at: datetime) -> Bedside:
    """`row` is the stay's, from `store.patients.STAYS`."""
    found = review(stay, to_hours(at), row.spo2_scale or 1, limits_with(row.own_limits))
    return Bedside(found, latest_of_each(stay.readings), row.profile, row.rules)


@dataclass(frozen=True)
class Appraisal:
    """`events` are as the risk reply holds them."""

    model_id: str
    as_of: datetime
    events: list[dict[str, Any]]
    bedside: Bedside

    @cached_property
    def signs(self) -> dict[str, Sign]:
        signs = {
            event["event"]: Sign(event["decision"], (event["log_hazard"] or {}).get("mean"))
            for event in self.events
        }
        if self.bedside.rules:
            signs |= rule_signs(self.bedside.review, self.bedside.profile)
        return signs

    @cached_property
    def document(self) -> dict[str, Any]:
        """The risk reply, but for the patient's ids and the copy of one event at its top."""
        found, rules = self.bedside.review, self.bedside.rules
        news2 = _news2(found.news2) if found.news2 else None
        critical = [
            {
                "signal": each.signal,
                "value": each.value,
                "unit": CATALOGUE[each.signal].unit,
                "time": instant(each.time),
            }
            for each in found.critical
        ]
        causes = causes_of(key for key, sign in self.signs.items() if sign.decision == "alert")
        high_news2 = news2 if NEWS2 in causes else None
        return {
            "as_of": rfc3339(self.as_of),
            "model": self.model_id,
            "events": self.events,
            "news2": news2,
            "critical": critical,
            "child": found.is_child,
            "vitals_due_at": self._vitals_due_at(),
            "overall": {
                "decision": overall_decision(sign.decision for sign in self.signs.values()),
                "causes": causes,
                "reason": overall_reason(self.events, critical, high_news2, rules=rules),
            },
        }

    def glance(self) -> dict[str, Any]:
        """The document cut down to what a list of patients shows, with the latest vital signs."""
        since, charted = to_hours(self.as_of) - EXPIRY_HOURS, self.bedside.charted
        vitals = {
            name: {"value": charted[name][1], "time": instant(charted[name][0])}
            for name in _AT_A_GLANCE
            if name in charted and charted[name][0] >= since
        }
        events = [_in_brief(event) for event in self.events]
        return self.document | {"events": events, "vitals": vitals}

    def severity(self) -> float:
        """Orders patients with the same overall decision, as docs/api.md sets out."""
        found = self.bedside.review
        present = [event["event"] for event in self.events if event["present"]]
        failures = len(found.critical) + sum(is_urgent([name]) for name in present)
        points = found.news2.score if found.news2 and found.news2.band != "low" else 0
        # Each risk against its own event's level for an alert. An unknown one counts as high.
        risk = max(
            1 / (1 + event["policy"]["l1"] / max(event["risk"]["mean"], 1e-12))
            if event["risk"]
            else 1.0
            for event in self.events
        )
        urgent = is_urgent(self.document["overall"]["causes"])
        rank = CRITICAL_SEVERITY * bool(found.critical) + URGENT_SEVERITY * urgent
        return rank + points + 3 * failures + risk

    def finding(self, last_vital_at: datetime | None, known_until: datetime | None) -> Finding:
        at, bedside = self.as_of, self.bedside
        critical = bedside.review.critical if bedside.rules else ()
        is_charted = bool(critical) or any(event["present"] for event in self.events)
        has_caught_up = known_until is not None and at - known_until <= CURRENT
        # One that is no newer than old vital signs may be part of the same history.
        since = max(at - _TURNAROUND, (last_vital_at or EARLIEST) + timedelta(seconds=1))
        just_back = any(each.time >= to_hours(since) for each in critical)
        fresh_result = (is_charted and has_caught_up) or just_back
        return Finding(at, self.signs, self.model_id, last_vital_at, fresh_result)

    def _vitals_due_at(self) -> str | None:
        news2 = self.bedside.review.news2
        if news2 is None or self.bedside.profile != "general":
            return None
        # When most were taken: a probe that stays on the finger is not a set of observations.
        taken_at = median_low(time for name, time in news2.taken_at.items() if name in VITAL_PARTS)
        return instant(taken_at + news2.hours_to_next_set)


class Score(Appraisal):
    """An appraisal whose events are a verdict's."""

    def __init__(self, verdict: Verdict, bedside: Bedside) -> None:
        super().__init__(verdict.bundle.id, verdict.as_of, verdict.events(bedside.charted), bedside)
        self.verdict = verdict


def _news2(news2: News2) -> dict[str, Any]:
    return {
        "score": news2.score,
        "band": news2.band,
        "parts": news2.parts,
        "missing": list(news2.missing),
        "old": list(news2.old),
        "consciousness_from_gcs": news2.from_gcs,
    }


def _in_brief(event: dict[str, Any]) -> dict[str, Any]:
    brief = {
        name: event[name] for name in ("event", "present", "horizon_hours", "decision", "risk")
    }
    if event["decision"] == "no_alert":
        return brief
    raising = [each for each in event["contributions"] if each["log_hazard"] > 0]
    return brief | {
        "reason": event["reason"],
        "contributions": raising[:LEADING_FACTORS],
        "measure_next": event["measure_next"][:1],
    }
