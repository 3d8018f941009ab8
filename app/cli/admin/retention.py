"""Deleting patient data: one patient on request, or whatever has passed its retention.

Deletion cascades from `patients` and `stays`. The audit trail is apart, and keeps the ids.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import partial

from sqlalchemy import ColumnElement, Connection, Engine, Row, delete, exists, func, or_, select

from app.access import audit
from app.access.principal import Principal
from app.feeds.held import drop, is_expired
from app.store.database import committed
from app.store.patients import UnknownPatient, find_patient, merged_ids, text_problem
from app.store.tables.access import audit_trail
from app.store.tables.core import observations, patients, stays
from app.store.tables.feeds import feed_problems, held_items, result_names
from app.store.times import EARLIEST
from model.errors import InputError

# The database itself refuses to delete a younger entry.
MIN_AUDIT_DAYS = 365
_AUDIT_ROWS_AT_ONCE = 50_000

# Where no discharge was ever sent, a stay is taken to end with the last news of it. Results from
# between two admissions are held by the earlier stay, and may be far younger than its discharge.
_LAST_NEWS = func.greatest(stays.c.created_at, stays.c.last_received_at, stays.c.facts_sent_at)
_ENDED_AT = func.greatest(
    func.coalesce(stays.c.discharged_at, _LAST_NEWS), stays.c.last_observed_at
)


@dataclass
class Pruned:
    stays: int = 0
    patients: int = 0


def ids_of(connection: Connection, patient_id: str) -> list[str]:
    """Every id that erasing this patient would erase."""
    try:
        return merged_ids(connection, _key_of(connection, patient_id))
    except InputError:
        if not text_problem("", patient_id) and connection.scalar(
            select(exists().where(_held_for([patient_id])))
        ):
            return [patient_id]
        raise


def erase_patient(engine: Engine, caller: Principal, patient_id: str) -> list[str]:
    """Delete all that is held on a patient, under any merged id. Returns those ids."""

    def erase(connection: Connection) -> list[str]:
        # These go first, as a retake locks them before it locks their patient.
        ids = ids_of(connection, patient_id)
        connection.execute(delete(held_items).where(_held_for(ids)))
        try:
            key = _key_of(connection, patient_id)
        except InputError:
            _delete_problems(connection, ids)
            audit.record(connection, caller, ids)
            return ids
        # A merge may have gone through while this waited for the lock.
        while not _lock(connection, key):
            key = _key_of(connection, patient_id)
        ids = merged_ids(connection, key)
        _delete_patient(connection, key, ids)
        connection.execute(delete(held_items).where(_held_for(ids)))
        audit.record(connection, caller, ids)
        return ids

    return committed(engine, erase)


def prune_stays(
    engine: Engine, caller: Principal, ended_before: datetime, *, dry_run: bool = False
) -> Pruned:
    """Delete the stays that ended before a time, and the patients who have no other.

    Each patient is a transaction of its own, so that the service is never held up for long.
    """

    def prune(key: int, connection: Connection) -> Pruned:
        if not _lock(connection, key):
            return Pruned()
        held = _stays_of(connection, key, ended_before)
        kept_from, expired = _expired(held)
        whole = len(expired) == len(held)
        if not dry_run and (expired or whole):
            ids = merged_ids(connection, key)
            if whole:
                _delete_patient(connection, key, ids)
            else:
                _delete_stays(connection, key, ids, expired, min(kept_from, ended_before))
            audit.record(connection, caller, ids)
        return Pruned(len(expired), whole)

    theirs = stays.c.patient_key == patients.c.key
    has_old_stay = exists().where(theirs, ended_before > _ENDED_AT)
    never_stayed = ~exists().where(theirs) & (patients.c.created_at < ended_before)
    candidates = select(patients.c.key).where(
        patients.c.merged_into.is_(None), has_old_stay | never_stayed
    )
    with engine.connect() as connection:
        keys = connection.scalars(candidates).all()
    pruned = [committed(engine, partial(prune, key)) for key in keys]
    return Pruned(sum(each.stays for each in pruned), sum(each.patients for each in pruned))


def prune_held(
    engine: Engine, caller: Principal, came_before: datetime, *, dry_run: bool = False
) -> int:
    """Delete the held items that came before a time, or have passed the site's own limit."""
    old = is_expired | (held_items.c.held_at < came_before)
    with engine.begin() as connection:
        if dry_run:
            return connection.scalar(select(func.sum(held_items.c["items"])).where(old)) or 0
        return drop(connection, caller, old)


def prune_audit(engine: Engine, caller: Principal, age: timedelta, *, dry_run: bool = False) -> int:
    old = audit_trail.c.time < func.now() - age  # By the database's clock, as its trigger is.
    if dry_run:
        with engine.connect() as connection:
            return connection.execute(select(func.count()).where(old)).scalar_one()
    some = select(audit_trail.c.id).where(old).limit(_AUDIT_ROWS_AT_ONCE)
    total = 0
    while True:
        with engine.begin() as connection:
            deleted = connection.execute(delete(audit_trail).where(audit_trail.c.id.in_(some)))
            if not deleted.rowcount:
                return total
            audit.record(connection, caller)
        total += deleted.rowcount


def _held_for(patient_ids: list[str]) -> ColumnElement[bool]:
    return held_items.c.patient_id.in_(patient_ids)


def _key_of(connection: Connection, patient_id: str) -> int:
    try:
        return find_patient(connection, patient_id).key
    except UnknownPatient as error:
        raise InputError(str(error)) from None


def _lock(connection: Connection, key: int) -> bool:
    """Take the lock that ingest writes under. False if the patient is gone, or now an alias."""
    # A feed that still uses an old id locks that first, and then the patient.
    aliases = select(patients.c.key).where(patients.c.merged_into == key)
    connection.execute(aliases.order_by(patients.c.key).with_for_update())
    patient = select(patients.c.key).where(patients.c.key == key, patients.c.merged_into.is_(None))
    return connection.scalar(patient.with_for_update()) is not None


def _stays_of(connection: Connection, key: int, ended_before: datetime) -> Sequence[Row]:
    old: ColumnElement[bool] = (ended_before > _ENDED_AT).label("old")
    columns = (stays.c.id, stays.c.status, stays.c.starts_at, stays.c.ends_at, old)
    return connection.execute(select(*columns).where(stays.c.patient_key == key)).all()


def _expired(held: Sequence[Row]) -> tuple[datetime, list[int]]:
    """The time from which observations must be kept, and the ids of the stays that can go."""
    if all(stay.old for stay in held):
        return EARLIEST, [stay.id for stay in held]
    starts = (stay.starts_at or EARLIEST for stay in held if not stay.old and stay.status != "void")
    kept_from = min(starts, default=EARLIEST)
    return kept_from, [
        stay.id
        for stay in held
        if stay.old and (stay.status == "void" or (stay.ends_at and stay.ends_at <= kept_from))
    ]


def _delete_patient(connection: Connection, key: int, ids: list[str]) -> None:
    named = select(stays.c.name).where(stays.c.patient_key == key, stays.c.name.is_not(None))
    theirs = [*ids, *connection.scalars(named.distinct())]
    connection.execute(delete(patients).where(patients.c.key == key))
    connection.execute(delete(result_names).where(result_names.c.patient_id.in_(ids)))
    _delete_problems(connection, theirs)


def _delete_problems(connection: Connection, theirs: list[str]) -> None:
    """A feed with its fields mixed up has an id or a name listed as an unknown code or unit."""
    problem = feed_problems.c
    quoting = (problem.reason.contains(repr(each), autoescape=True) for each in theirs)
    naming = or_(problem.code.in_(theirs), problem.display.in_(theirs), *quoting)
    connection.execute(delete(feed_problems).where(naming))


def _delete_stays(
    connection: Connection, key: int, ids: list[str], stay_ids: list[int], kept_from: datetime
) -> None:
    connection.execute(delete(stays).where(stays.c.id.in_(stay_ids)))
    for table, theirs in (
        (observations, observations.c.patient_key == key),
        (result_names, result_names.c.patient_id.in_(ids)),
    ):
        connection.execute(delete(table).where(theirs, table.c.time < kept_from))
