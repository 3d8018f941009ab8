"""Applies the lifecycle inside the transaction that stores an assessment or ends a stay.

Assessment, alert and outbox row commit together or not at all, so a worker that is killed can
neither lose an alert nor send one twice.
"""

from collections.abc import Sequence
from dataclasses import asdict, fields
from datetime import datetime
from typing import Any

from sqlalchemy import Connection, Row, bindparam, func, select, update
from sqlalchemy.dialects.postgresql import insert

from app.alerts import lifecycle
from app.alerts.events import record
from app.alerts.lifecycle import Episode, Finding, Turn
from app.alerts.records import Basis, ClosedReason, Interval
from app.alerts.silence import is_silent, silenced_wards
from app.alerts.triggers import Scored, StayClosed
from app.store.tables.alerts import alerts
from app.store.tables.core import assessments
from app.store.times import utc_now
from app.wording.factors import factors_of, leading
from app.wording.phrases import percent
from model.prediction.assessment import Assessment

_ACTIVE = alerts.c.closed_at.is_(None)
_LOCK_ACTIVE = (
    select(alerts)
    .where(_ACTIVE, alerts.c.stay_id == func.any(bindparam("stay_ids")))
    .order_by(alerts.c.id)
    .with_for_update(key_share=True)
)
_CHANGE = update(alerts).where(alerts.c.id == bindparam("alert_id"))


def on_scored(connection: Connection, batch: Sequence[Scored]) -> None:
    active = _lock_active(connection, [scored.stay_id for scored in batch])
    uneventful = []
    for scored in batch:
        if scored.discharged or (assessment := scored.assessment) is None:
            continue
        finding = Finding(
            scored.as_of,
            assessment.decision,
            assessment.log_hazard.mean,
            scored.model_id,
            scored.last_vital_at,
        )
        if alert := active.get(scored.stay_id):
            episode, turn = lifecycle.advance(_episode(alert), finding)
            if turn == "recovered" or turn == "lapsed":
                _close(connection, alert.id, scored.as_of, turn)
            else:
                if not _call_again(connection, alert, episode, turn, scored, assessment):
                    uneventful.append({"alert_id": alert.id, **asdict(episode)})
                continue
        if finding.decision == "alert":
            _open(connection, scored, assessment, finding)
    if uneventful:
        connection.execute(_CHANGE, uneventful)


def on_stays_closed(connection: Connection, batch: Sequence[StayClosed]) -> None:
    for closed in batch:
        stay_ids = [closed.stay_id, *filter(None, [closed.successor_id])]
        active = _lock_active(connection, stay_ids)
        if not (alert := active.get(closed.stay_id)):
            continue
        if closed.successor_id is not None and closed.successor_id not in active:
            # The same deterioration under another id: staff need no second call.
            connection.execute(_CHANGE, {"alert_id": alert.id, "stay_id": closed.successor_id})
        else:
            _close(connection, alert.id, utc_now(), closed.cause)
            kept = active.get(closed.successor_id or 0)
            if kept and alert.status == "open" and kept.status != "open":
                _inherit_call(connection, kept.id, alert.silent)


def _inherit_call(connection: Connection, alert_id: int, silent: bool) -> None:
    """A response to one of two merged alerts is no answer to the other."""
    reopening = {"status": "open", "snoozed_until": None, "silent": silent}
    connection.execute(_CHANGE, {"alert_id": alert_id, **reopening})
    record(connection, alert_id, utc_now(), "reopened", "Merged with an unanswered alert.")


def _lock_active(connection: Connection, stay_ids: list[int]) -> dict[int, Row[Any]]:
    return {row.stay_id: row for row in connection.execute(_LOCK_ACTIVE, {"stay_ids": stay_ids})}


def _open(connection: Connection, scored: Scored, assessment: Assessment, finding: Finding) -> None:
    if not lifecycle.may_open(finding, _alerting_since(connection, scored.stay_id)):
        return
    alert_id = connection.scalar(
        insert(alerts)
        .values(
            stay_id=scored.stay_id,
            opened_at=scored.as_of,
            silent=is_silent(scored.ward, silenced_wards(connection)),
            basis=_basis(scored, assessment),
            **asdict(lifecycle.begin(finding)),
        )
        .on_conflict_do_nothing()
        .returning(alerts.c.id)
    )
    if alert_id is not None:
        record(connection, alert_id, scored.as_of, "opened", f"Risk {_risk(assessment)}.")


def _episode(alert: Row[Any]) -> Episode:
    return Episode(**{field.name: getattr(alert, field.name) for field in fields(Episode)})


def _call_again(
    connection: Connection,
    alert: Row[Any],
    episode: Episode,
    turn: Turn | None,
    scored: Scored,
    assessment: Assessment,
) -> bool:
    """Reopen an alert that has worsened, or whose call silent mode no longer withholds."""
    withheld = alert.silent and episode.status == "open" and assessment.decision == "alert"
    if turn is None and not withheld:
        return False
    silent = is_silent(scored.ward, silenced_wards(connection))
    if turn is None and silent:
        return False
    call = {"silent": silent, "basis": _basis(scored, assessment), "snoozed_until": None}
    connection.execute(_CHANGE, {"alert_id": alert.id, **asdict(episode), **call})
    cause = "Worsened" if turn else "No longer in silent mode"
    record(connection, alert.id, scored.as_of, "reopened", f"{cause}: risk {_risk(assessment)}.")
    return True


def _close(connection: Connection, alert_id: int, at: datetime, reason: ClosedReason) -> None:
    closing = {"status": "closed", "closed_at": at, "closed_reason": reason, "snoozed_until": None}
    connection.execute(_CHANGE, {"alert_id": alert_id, **closing})
    record(connection, alert_id, at, "closed", f"{reason.capitalize()}.")


def _alerting_since(connection: Connection, stay_id: int) -> datetime | None:
    """When the present unbroken run of `alert` decisions began."""
    own = (assessments.c.stay_id == stay_id, ~assessments.c.shadow)
    last_other = connection.scalar(
        select(func.max(assessments.c.as_of)).where(*own, assessments.c.decision != "alert")
    )
    after = [] if last_other is None else [assessments.c.as_of > last_other]
    return connection.scalar(select(func.min(assessments.c.as_of)).where(*own, *after))


def _basis(scored: Scored, assessment: Assessment) -> dict[str, Any]:
    return Basis(
        as_of=scored.as_of,
        model=scored.model_id,
        horizon_hours=assessment.horizon_hours,
        risk=Interval(**asdict(assessment.risk)),
        factors=leading(factors_of(assessment)),
    ).model_dump(mode="json")


def _risk(assessment: Assessment) -> str:
    return f"{percent(assessment.risk.lower)}–{percent(assessment.risk.upper)}%"
