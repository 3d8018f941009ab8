"""Reading the held items again, by the site file as it is now."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

from sqlalchemy import Connection, Row, delete, func, select, update

from app.access import audit
from app.access.principal import Principal
from app.feeds import csv, json, problems
from app.feeds.delivery import store_items
from app.feeds.fhir import reading as fhir
from app.feeds.fhir.creates import keep_apart
from app.feeds.held import content_of, is_expired
from app.feeds.hl7 import reading as hl7
from app.feeds.items import Item
from app.feeds.measurements import sum_gcs_parts
from app.feeds.site import Site
from app.feeds.site_file import latest_site
from app.ingest.records import Observation, Record, Refusal, Status, Version
from app.services import Services
from app.store.patients import NAMED_PATIENT
from app.store.tables.core import observations
from app.store.tables.feeds import held_items
from model.errors import InputError

_held = held_items.c
_ROWS_AT_ONCE = 100
_READERS = {"json": json.reread, "csv": csv.reread, "fhir": fhir.reread, "hl7": hl7.reread}


@dataclass
class Retaken:
    accepted: int = 0
    duplicates: int = 0
    rejected: int = 0
    still_held: int = 0


def retake(services: Services, caller: Principal) -> Retaken:
    """Each patient's items are taken in the order in which they came. It is safe to run again."""
    site, total = latest_site(services), Retaken()
    with services.autocommit.connect() as connection:
        began = connection.execute(select(func.now())).scalar_one()
        patient_ids = connection.scalars(select(_held.patient_id).distinct()).all()
    for patient_id in patient_ids:
        theirs = select(held_items).where(_held.patient_id == patient_id, ~is_expired)
        theirs = theirs.where(_held.held_at <= began).order_by(_held.id).limit(_ROWS_AT_ONCE)
        last = 0
        while True:
            # Under this lock, an erasure either comes first or finds what was stored.
            with services.engine.begin() as connection:
                rows = connection.execute(theirs.where(_held.id > last).with_for_update()).all()
                if not rows:
                    break
                _retake_rows(services, connection, rows, site, caller, began, total)
            last = rows[-1].id
    return total


def _retake_rows(
    services: Services,
    connection: Connection,
    rows: Sequence[Row],
    site: Site,
    caller: Principal,
    began: datetime,
    total: Retaken,
) -> None:
    for row in rows:
        try:
            items = _READERS[row.format](row.patient_id, content_of(row.content), site, row.held_at)
        except InputError:  # A table none of whose columns the site file maps any longer.
            total.still_held += row.items
            continue
        waiting = sum(bool(item.gaps or item.awaits_mapping) for item in items)
        for item in items:
            if item.gaps:
                item.records = [r for r in item.records if not isinstance(r, Refusal)]
        sum_gcs_parts(items)
        keep_apart(connection, items)
        total.duplicates += _drop_overtaken(connection, items, row, began)
        store_items(services, items, format=row.format, caller=caller)
        statuses = [status for item in items for status in item.statuses]
        total.accepted += statuses.count(Status.CREATED) + statuses.count(Status.CHANGED)
        total.duplicates += statuses.count(Status.DUPLICATE)
        total.rejected += statuses.count(Status.REFUSED)
        total.still_held += waiting
        refused = [problems.refusal(why, item.source) for item in items for why in item.refusals]
        problems.count_problems(services, row.format, others=refused)
        if not waiting:
            connection.execute(delete(held_items).where(_held.id == row.id))
            if not statuses:
                audit.record(connection, caller, [row.patient_id])
        elif waiting != row.items:
            connection.execute(update(held_items).where(_held.id == row.id).values(items=waiting))


def _drop_overtaken(
    connection: Connection, items: Sequence[Item], row: Row, began: datetime
) -> int:
    """Where nothing orders two versions the later arrival wins, and a held one arrived long ago."""
    values = [r for item in items for r in item.records if isinstance(r, Observation)]
    if not (names := {value.identity for value in values} - {None}):
        return 0
    stored = observations.c
    since = select(observations).where(
        stored.patient_key == NAMED_PATIENT,
        stored.identity.in_(names),
        stored.received_at.between(row.held_at, began),
        stored.value.is_not(None),
    )
    later = {
        (r.source, r.identity, r.signal): Version(
            r.version_number, r.version_issued, r.version_rank
        )
        for r in connection.execute(since.order_by(stored.id), {"patient_id": row.patient_id})
    }

    def is_overtaken(record: Record) -> bool:
        if not isinstance(record, Observation):
            return False
        version = later.get((record.source, record.identity, record.signal))
        return version is not None and record.version.compare(version) <= 0

    for item in items:
        item.records = [record for record in item.records if not is_overtaken(record)]
    return sum(map(is_overtaken, values))
