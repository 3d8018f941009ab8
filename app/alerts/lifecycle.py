"""The rules by which an alert opens, reopens and closes. No database and no clock.

An alert stands for one deterioration, from its first cause until recovery. Nothing new can open in
between, which is what keeps a risk that hovers at the threshold from flapping. Within it each
cause comes and goes by the same rule, so a cause that lingers never hides another's return.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Literal, NamedTuple, TypeVar

from app.alerts.causes import NEWS2, Sign, is_rule, is_urgent, overall_decision
from model.policy import LAPSE_HOURS, RECOVERY_HOURS, Decision

Status = Literal["open", "acknowledged", "treating", "snoozed", "confirmed", "dismissed", "closed"]
Action = Literal["acknowledge", "treating", "confirm", "dismiss", "snooze"]
Verdict = Literal["confirmed", "dismissed"]
Ending = Literal["recovered", "lapsed"]
Turn = Literal["new_cause", "worsened", "recovered", "lapsed"]

RECOVERY = timedelta(hours=RECOVERY_HOURS)
LAPSE = timedelta(hours=LAPSE_HOURS)
# By now hourly charting would have shown a recovery.
_RETURN = RECOVERY + timedelta(hours=1)
WORSENING = math.log(2)
WORSENING_NEWS2 = 3
# Whoever has just responded is at the bedside, and needs no second call yet.
GRACE = timedelta(minutes=30)
CURRENT = timedelta(hours=2)
SETTLING = timedelta(minutes=5)

_CLEAR = Sign("no_alert")


@dataclass(frozen=True)
class Finding:
    """What one assessment tells the lifecycle. A key that `signs` lacks is clear.

    `fresh_result` says that a cause rests on a result that has just come in. With `rules_only`
    the model was not asked, so its events stand as they did, and no alert ends for want of a cause.
    """

    at: datetime
    signs: Mapping[str, Sign]
    model: str
    last_vital_at: datetime | None
    fresh_result: bool = False
    rules_only: bool = False

    @property
    def decision(self) -> Decision:
        return overall_decision(sign.decision for sign in self.signs.values())

    @property
    def alerting(self) -> list[str]:
        return [key for key, sign in self.signs.items() if sign.decision == "alert"]


@dataclass(frozen=True)
class Standing:
    """A cause that staff have been called for. `level` is the highest that they had seen."""

    level: float | None
    last_alert_at: datetime
    clear_since: datetime | None = None


@dataclass(frozen=True)
class Episode:
    """The state of an alert that has not closed. Its events' levels are on `model`'s scale."""

    status: Status
    standing: Mapping[str, Standing]
    model: str
    last_alert_at: datetime
    clear_since: datetime | None = None
    responded_at: datetime | None = None


Run = TypeVar("Run", Episode, Standing)


class Step(NamedTuple):
    """`calling` holds the keys for which staff are called again."""

    episode: Episode
    turn: Turn | None = None
    calling: tuple[str, ...] = ()


def may_open(finding: Finding, held_since: datetime | None) -> bool:
    """Whether a cause opens an alert now, or is held.

    Old vital signs may be history that is still being loaded, so a decision that rests on them
    has to last a few minutes. If it does, it is the best that is known of the patient.
    """
    is_current = finding.last_vital_at is not None and finding.at - finding.last_vital_at <= CURRENT
    has_lasted = held_since is not None and finding.at - held_since >= SETTLING
    return is_current or finding.fresh_result or has_lasted


def begin(finding: Finding) -> Episode:
    standing = {key: Standing(finding.signs[key].level, finding.at) for key in finding.alerting}
    return Episode("open", standing, finding.model, last_alert_at=finding.at)


def advance(episode: Episode, finding: Finding, is_quiet: bool = False) -> Step:
    """The episode after one more assessment, and the turn that it took, if any.

    `is_quiet` says that its last call was not urgent, and so speaks for no urgent cause.
    """
    if finding.alerting or not finding.rules_only:
        episode, ending = _followed(episode, finding.decision, finding)
        if ending:
            return Step(replace(episode, status="closed"), ending)

    standing = {}
    for key, cause in episode.standing.items():
        if finding.rules_only and not is_rule(key):
            standing[key] = cause
            continue
        sign = finding.signs.get(key, _CLEAR)
        # Another model's higher number is not a patient getting worse.
        if cause.level is None or (finding.model != episode.model and key != NEWS2):
            cause = replace(cause, level=sign.level)
        # Where sets are hours apart, the one that would have shown a recovery may bring it back.
        has_returned = finding.at - (cause.clear_since or finding.at) > _RETURN
        cause, ending = _followed(cause, sign.decision, finding)
        if not ending and not (has_returned and sign.decision == "alert"):
            standing[key] = cause

    new = tuple(key for key in finding.alerting if key not in standing)
    attended = episode.responded_at is not None and finding.at - episode.responded_at < GRACE
    unanswered = {
        key
        for key in finding.alerting
        if episode.status == "open" and not (is_quiet and is_urgent([key]))
    }
    worse = tuple(
        key
        for key in finding.alerting
        if key in standing and _is_worse(key, standing[key].level, finding.signs[key].level)
        if key not in unanswered and not attended
    )
    status = "open" if new or worse else episode.status
    # A call shows staff the levels, but one that is not urgent may go unread.
    is_heard = is_urgent(new + worse)
    for key in finding.alerting:
        if is_heard or key in (*unanswered, *new, *worse):
            levels = (finding.signs[key].level, standing[key].level if key in standing else None)
            highest = max((level for level in levels if level is not None), default=None)
            standing[key] = Standing(highest, finding.at)
    model = episode.model if finding.rules_only else finding.model
    episode = replace(episode, status=status, standing=standing, model=model)
    return Step(episode, "new_cause" if new else "worsened" if worse else None, new + worse)


def _followed(run: Run, decision: Decision, finding: Finding) -> tuple[Run, Ending | None]:
    if decision == "alert":
        # After so long unobserved, this is a new deterioration and needs its own call.
        lapsed = finding.at - run.last_alert_at > LAPSE
        return replace(run, last_alert_at=finding.at, clear_since=None), (
            "lapsed" if lapsed else None
        )
    clear_since = (run.clear_since or finding.at) if decision == "no_alert" else None
    run = replace(run, clear_since=clear_since)
    # Both spans end at the newest vital sign, so that silence never counts as getting better.
    if (seen_until := finding.last_vital_at) is None:
        return run, None
    if clear_since is not None and seen_until - clear_since >= RECOVERY:
        return run, "recovered"
    return run, "lapsed" if seen_until - run.last_alert_at >= LAPSE else None


def _is_worse(key: str, seen: float | None, level: float | None) -> bool:
    step = WORSENING_NEWS2 if key == NEWS2 else WORSENING
    return seen is not None and level is not None and level - seen >= step


def respond(status: Status, verdict: Verdict | None, action: Action) -> Status | None:
    """The status after a person's action, or None where the action makes no sense.

    A closed alert still takes a verdict, since the cultures often come back after the recovery.
    """
    if status == "closed":
        return "closed" if action in ("confirm", "dismiss") else None
    if action == "treating" or (action, status) == ("acknowledge", "treating"):
        return "treating"
    if action == "acknowledge":
        return verdict or "acknowledged"
    return "snoozed" if action == "snooze" else verdict_after(None, action)


def verdict_after(verdict: Verdict | None, happening: Action | Turn | None) -> Verdict | None:
    """An alert that is being treated, or has a new cause, is no longer a false alarm."""
    if happening in ("confirm", "dismiss"):
        return "confirmed" if happening == "confirm" else "dismissed"
    return None if verdict == "dismissed" and happening in ("treating", "new_cause") else verdict
