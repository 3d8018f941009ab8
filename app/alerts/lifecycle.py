"""The rules by which an alert opens, reopens and closes. No database and no clock.

An alert stands for one deterioration, from the first `alert` decision until recovery. Nothing new
can open in between, which is what keeps a risk that hovers at the threshold from flapping.
"""

import math
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Literal

from model.policy import LAPSE_HOURS, RECOVERY_HOURS, Decision

Status = Literal["open", "acknowledged", "snoozed", "confirmed", "dismissed", "closed"]
Action = Literal["acknowledge", "confirm", "dismiss", "snooze"]
Verdict = Literal["confirmed", "dismissed"]
Turn = Literal["worsened", "recovered", "lapsed"]

RECOVERY = timedelta(hours=RECOVERY_HOURS)
LAPSE = timedelta(hours=LAPSE_HOURS)
WORSENING = math.log(2)
# Whoever has just responded is at the bedside, and needs no second call yet.
GRACE = timedelta(minutes=30)
CURRENT = timedelta(hours=2)
SETTLING = timedelta(minutes=5)


@dataclass(frozen=True)
class Finding:
    """What one assessment tells the lifecycle."""

    at: datetime
    decision: Decision
    log_hazard: float
    model: str
    last_vital_at: datetime | None


@dataclass(frozen=True)
class Episode:
    """The state of an alert that has not closed.

    `level` is the highest log-hazard that staff had seen when they responded, on `model`'s scale.
    """

    status: Status
    level: float
    model: str
    last_alert_at: datetime
    clear_since: datetime | None = None
    responded_at: datetime | None = None


def may_open(finding: Finding, held_since: datetime | None) -> bool:
    """Whether an `alert` decision opens an alert now, or is held.

    Old vital signs may be history that is still being loaded, so a decision that rests on them
    has to last a few minutes. If it does, it is the best that is known of the patient.
    """
    if finding.last_vital_at is not None and finding.at - finding.last_vital_at <= CURRENT:
        return True
    return held_since is not None and finding.at - held_since >= SETTLING


def begin(finding: Finding) -> Episode:
    return Episode("open", finding.log_hazard, finding.model, last_alert_at=finding.at)


def advance(episode: Episode, finding: Finding) -> tuple[Episode, Turn | None]:
    """The episode after one more assessment, and the turn that it took, if any."""
    if finding.model != episode.model:
        # Another model's higher number is not a patient getting worse.
        episode = replace(episode, level=finding.log_hazard, model=finding.model)
    if finding.decision == "alert":
        if finding.at - episode.last_alert_at > LAPSE:
            # After so long unobserved, this is a new deterioration and needs its own alert.
            return replace(episode, status="closed"), "lapsed"
        return _still_alerting(episode, finding)
    clear_since = (episode.clear_since or finding.at) if finding.decision == "no_alert" else None
    episode = replace(episode, clear_since=clear_since)
    # Both spans end at the newest vital sign, so that silence never counts as getting better.
    seen_until = finding.last_vital_at
    if seen_until is None:
        return episode, None
    if clear_since is not None and seen_until - clear_since >= RECOVERY:
        return replace(episode, status="closed"), "recovered"
    if seen_until - episode.last_alert_at >= LAPSE:
        return replace(episode, status="closed"), "lapsed"
    return episode, None


def _still_alerting(episode: Episode, finding: Finding) -> tuple[Episode, Turn | None]:
    episode = replace(episode, last_alert_at=finding.at, clear_since=None)
    if episode.status == "open":
        return replace(episode, level=max(episode.level, finding.log_hazard)), None
    attended = episode.responded_at is not None and finding.at - episode.responded_at < GRACE
    if not attended and finding.log_hazard - episode.level >= WORSENING:
        return replace(episode, status="open", level=finding.log_hazard), "worsened"
    return episode, None


def respond(status: Status, verdict: Verdict | None, action: Action) -> Status | None:
    """The status after a person's action, or None where the action makes no sense.

    A closed alert still takes a verdict, since the cultures often come back after the recovery.
    """
    if status == "closed":
        return "closed" if action in ("confirm", "dismiss") else None
    if action == "acknowledge":
        return verdict or "acknowledged"
    return "snoozed" if action == "snooze" else verdict_of(action)


def verdict_of(action: Action) -> Verdict | None:
    return "confirmed" if action == "confirm" else "dismissed" if action == "dismiss" else None
