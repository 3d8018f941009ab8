"""Applies the lifecycle inside the transaction that stores an assessment or ends a stay.

Assessment, alert and outbox row commit together or not at all, so a worker that is killed can
neither lose an alert nor send one twice.
"""

from collections.abc import Sequence
from datetime import datetime
from typing import Any

from pydantic import TypeAdapter
from pydantic_core import to_json
from sqlalchemy import Connection, Row, bindparam, func, null, select, update
from sqlalchemy.dialects.postgresql import insert

from app.alerts import lifecycle
from app.alerts.calls import basis_of, call_columns, call_reason
from app.alerts.causes import causes_of, is_urgent
from app.alerts.events import record
from app.alerts.lifecycle import Episode, Standing, Step
from app.alerts.records import ClosedReason
from app.alerts.silence import is_silent, silenced_wards
from app.alerts.triggers import Scored, StayClosed
from app.store.prepared import ANY_ID, Prepared, id_list
from app.store.tables.alerts import alerts
from app.store.tables.core import assessments, past_overall_decision
from app.store.times import utc_now

_STANDING = TypeAdapter(dict[str, Standing])
_WHY = {"new_cause": "New cause", "worsened": "Worsened", None: "No longer in silent mode"}
_LOCK_ACTIVE = Prepared(
    select(*(column for column in alerts.c if column is not alerts.c.basis))
    .where(alerts.c.closed_at.is_(None), alerts.c.stay_id == ANY_ID)
    .order_by(alerts.c.id)
    .with_for_update(key_share=True)
)
_CARRY_ON = Prepared(f"""
    UPDATE alerts SET {", ".join(f"{name} = later.{name}" for name in Episode.__annotations__)}
    FROM json_populate_recordset(null::alerts, $2::json) AS later
    WHERE alerts.id = later.id AND alerts.id = {ANY_ID}
""")
_CHANGE = update(alerts).where(alerts.c.id == bindparam("alert_id"))


def on_scored(connection: Connection, batch: Sequence[Scored]) -> None:
    stay_ids = [scored.stay_id for scored in batch if scored.may_have_alert]
    active = _lock_active(connection, stay_ids) if stay_ids else {}
    if overtaken := [active[s.stay_id].id for s in batch if _overtakes(s, active.get(s.stay_id))]:
        forget = update(alerts).values(bedside=null(), bedside_at=None)
        connection.execute(forget.where(alerts.c.id.in_(overtaken)))
    uneventful = {}
    for scored in batch:
        if scored.discharged:
            continue
        if alert := active.get(scored.stay_id):
            step = lifecycle.advance(_episode(alert), scored.finding, not alert.urgent)
            if step.turn == "recovered" or step.turn == "lapsed":
                _close(connection, alert.id, scored.finding.at, step.turn)
            else:
                if not _call_again(connection, alert, step, scored):
                    uneventful[alert.id] = {"id": alert.id, **_columns(step.episode)}
                continue
        if scored.finding.decision == "alert":
            _open(connection, scored)
    if uneventful:
        _CARRY_ON.run(connection, id_list(uneventful), to_json([*uneventful.values()]).decode())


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
            if kept := active.get(closed.successor_id or 0):
                _inherit(connection, kept, alert)


def _inherit(connection: Connection, kept: Row[Any], merged: Row[Any]) -> None:
    """A response to one of two merged alerts is no answer to the other."""
    now = utc_now()
    change = {
        "causes": causes_of([*kept.causes, *merged.causes]),
        "standing": merged.standing | kept.standing,
    }
    if merged.status == "open":
        since = merged.waiting_since or now
        silent = merged.silent and (kept.silent or kept.status != "open")
        change |= call_columns(kept, since, urgent=merged.urgent, silent=silent)
    connection.execute(_CHANGE, {"alert_id": kept.id, **change})
    if merged.status == "open" and kept.status != "open":
        record(connection, kept.id, now, "reopened", "Merged with an unanswered alert.")


def _lock_active(connection: Connection, stay_ids: list[int]) -> dict[int, Row[Any]]:
    return {row.stay_id: row for row in _LOCK_ACTIVE.run(connection, id_list(stay_ids))}


def _overtakes(scored: Scored, alert: Row[Any] | None) -> bool:
    """Whether the score has seen all that the rules alone had."""
    if alert is None or alert.bedside_at is None or scored.finding.rules_only:
        return False
    return scored.is_latest or alert.bedside_at < scored.finding.at


def _open(connection: Connection, scored: Scored) -> None:
    finding = scored.finding
    since = scored.unchanged_since or _alerting_since(connection, scored.stay_id)
    if not lifecycle.may_open(finding, since):
        return
    causes, silent = causes_of(finding.alerting), is_silent(scored.ward, silenced_wards(connection))
    row = {
        "stay_id": scored.stay_id,
        "opened_at": finding.at,
        "causes": causes,
        "basis": basis_of(scored.document),
        **_columns(lifecycle.begin(finding)),
        **call_columns(None, finding.at, urgent=is_urgent(causes), silent=silent),
    }
    opening = insert(alerts).values(row).on_conflict_do_nothing().returning(alerts.c.id)
    if (alert_id := connection.scalar(opening)) is not None:
        reason = f"{call_reason(scored.document, finding.alerting)}."
        record(connection, alert_id, finding.at, "opened", reason)


def _episode(alert: Row[Any]) -> Episode:
    stored: dict[str, Any] = {name: getattr(alert, name) for name in Episode.__annotations__}
    stored["standing"] = _STANDING.validate_python(alert.standing)
    return Episode(**stored)


def _columns(episode: Episode) -> dict[str, Any]:
    return vars(episode) | {"standing": _STANDING.dump_python(dict(episode.standing), mode="json")}


def _call_again(connection: Connection, alert: Row[Any], step: Step, scored: Scored) -> bool:
    """For a new cause, a worsening, or a call that silent mode no longer withholds."""
    finding = scored.finding
    withheld = alert.silent and alert.status == "open" and finding.decision == "alert"
    if step.turn is None and not withheld:
        return False
    silent = is_silent(scored.ward, silenced_wards(connection))
    if step.turn is None and silent:
        return False
    keys = finding.alerting if withheld and not silent else step.calling
    causes = causes_of(keys)
    change = {
        "causes": causes_of([*alert.causes, *causes]),
        "basis": basis_of(scored.document),
        "verdict": lifecycle.verdict_after(alert.verdict, step.turn),
        **_columns(step.episode),
        **call_columns(alert, finding.at, urgent=is_urgent(causes), silent=silent),
    }
    connection.execute(_CHANGE, {"alert_id": alert.id, **change})
    reason = f"{_WHY[step.turn]}: {call_reason(scored.document, keys)}."
    record(connection, alert.id, finding.at, "reopened", reason, causes=causes)
    return True


def _close(connection: Connection, alert_id: int, at: datetime, reason: ClosedReason) -> None:
    closing = {"status": "closed", "closed_at": at, "closed_reason": reason, "snoozed_until": None}
    connection.execute(_CHANGE, {"alert_id": alert_id, **closing})
    record(connection, alert_id, at, "closed", f"{reason.capitalize()}.")


def _alerting_since(connection: Connection, stay_id: int) -> datetime | None:
    """When the present unbroken run of `alert` decisions began."""
    own = (assessments.c.stay_id == stay_id, ~assessments.c.shadow)
    last_other = connection.scalar(
        select(func.max(assessments.c.as_of)).where(*own, past_overall_decision != "alert")
    )
    after = [] if last_other is None else [assessments.c.as_of > last_other]
    return connection.scalar(select(func.min(assessments.c.as_of)).where(*own, *after))
