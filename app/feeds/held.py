"""Items that were acknowledged but lacked a mapping, kept until the site file has one."""

import json
import zlib
from collections import Counter
from collections.abc import Collection, Iterable
from datetime import timedelta
from typing import Any

from sqlalchemy import ColumnElement, Connection, delete, func, select
from sqlalchemy.dialects.postgresql import insert

from app.access import audit
from app.access.principal import Principal
from app.feeds.items import Excerpt, digest
from app.feeds.site import Holding
from app.ingest.checks import id_problem
from app.ingest.withdrawals import forget_old
from app.services import Services
from app.store.tables.feeds import held_items

_held = held_items.c
# What a row takes beside its content, with its entries in the indexes.
_ROW_BYTES = 300
_BYTES = func.octet_length(_held.content) + _ROW_BYTES
# Adding up the table costs too much for each message, so a process does it after each such share.
_SHARE_BETWEEN_TRIMS = 0.01
_written_since_trim = Counter[Holding]()

is_expired = _held.expires_at <= func.now()


def hold(
    services: Services,
    holding: Holding,
    format: str,
    excerpts: Iterable[Excerpt],
    caller: Principal | None,
    audited: Collection[str] = (),
) -> None:
    """`audited` are the patients whom the request has entered in the audit trail already."""
    sound = (each for each in excerpts if holding.days and not id_problem("", each.patient_id))
    rows = {row["digest"]: row for row in (_row(format, excerpt) for excerpt in sound)}
    if not rows:
        return
    add = insert(held_items).values(expires_at=func.now() + timedelta(days=holding.days))
    with services.engine.begin() as connection:
        connection.execute(add.on_conflict_do_nothing(), list(rows.values()))
        if caller and (others := {row["patient_id"] for row in rows.values()} - set(audited)):
            audit.record(connection, caller, others)
    limit, is_first = holding.megabytes * 2**20, holding not in _written_since_trim
    _written_since_trim[holding] += sum(len(row["content"]) + _ROW_BYTES for row in rows.values())
    if is_first or _written_since_trim[holding] > limit * _SHARE_BETWEEN_TRIMS:
        _written_since_trim[holding] = 0
        _trim(services, limit)


def content_of(packed: bytes) -> dict[str, Any]:
    return json.loads(zlib.decompress(packed))


def summarise(services: Services) -> list[dict[str, Any]]:
    """By sender. It names no patient."""
    totals = select(
        _held.format,
        _held.sender,
        func.sum(_held["items"]).label("items"),
        func.sum(_BYTES).label("bytes"),
        func.min(_held.held_at).label("oldest"),
        func.min(_held.expires_at).label("next_expiry"),
    )
    query = totals.where(~is_expired).group_by(_held.format, _held.sender)
    with services.autocommit.connect() as connection:
        rows = connection.execute(query.order_by(_held.format, _held.sender)).mappings()
        return [dict(row) for row in rows]


def drop(connection: Connection, caller: Principal, which: ColumnElement[bool]) -> int:
    """Delete held items, with an entry in the audit trail. Returns how many."""
    gone = delete(held_items).where(which).returning(_held.patient_id, _held["items"]).cte()
    by_patient = select(gone.c.patient_id, func.sum(gone.c["items"])).group_by(gone.c.patient_id)
    if counts := dict(connection.execute(by_patient).all()):
        audit.record(connection, caller, counts)
    return sum(counts.values())


def expire(services: Services) -> None:
    with services.engine.begin() as connection:
        drop(connection, Principal.internal("scheduler", "expire held items"), is_expired)
        forget_old(connection)


def _row(format: str, excerpt: Excerpt) -> dict[str, Any]:
    content = json.dumps(excerpt.content)
    return {
        "digest": digest(format, excerpt.patient_id, content),
        "patient_id": excerpt.patient_id,
        "format": format,
        "sender": excerpt.source,
        "items": excerpt.count,
        "content": zlib.compress(content.encode()),
    }


def _trim(services: Services, limit: float) -> None:
    """The oldest go first."""
    newer = select(_held.id, func.sum(_BYTES).over(order_by=_held.id.desc()).label("size")).cte()
    last_to_go = select(func.max(newer.c.id)).where(newer.c.size > limit)
    with services.engine.begin() as connection:
        if (last := connection.scalar(last_to_go)) is not None:
            caller = Principal.internal("feeds", "drop held items past their size limit")
            drop(connection, caller, _held.id <= last)
