"""Reading the held items again, by the site file as it is now."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import groupby
from operator import attrgetter

from sqlalchemy import Connection, Row, Text, any_, delete, func, literal, select, update
from sqlalchemy.dialects.postgresql import ARRAY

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
from app.ingest.records import Observation, PatientEvent, Record, Refusal, Status, Version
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
                for _, alike in groupby(rows, attrgetter("format")):
                    _Retaking(services, connection, caller, total).take([*alike], site, began)
            last = rows[-1].id
    return total


@dataclass
class _Retaking:
    """Works on locked rows of one patient and one format."""

    services: Services
    connection: Connection
    caller: Principal
    total: Retaken

    def take(self, rows: Sequence[Row], site: Site, began: datetime) -> None:
        format, patient_id = rows[0].format, rows[0].patient_id
        read = [(row, _reread(row, site)) for row in rows]
        items = [item for _, theirs in read for item in theirs]
        keep_apart(self.connection, items)
        self.total.duplicates += _drop_overtaken(self.connection, read, began)
        _drop_repeated_mentions(items)
        audited = store_items(self.services, items, format=format, caller=self.caller)
        self._count(items)
        refused = [problems.refusal(why, item.source) for item in items for why in item.refusals]
        problems.count_problems(self.services, format, others=refused)
        done = []
        for row, theirs in read:
            waiting = sum(bool(item.gaps or item.awaits_mapping) for item in theirs)
            self.total.still_held += waiting
            if not waiting:
                done.append(row.id)
            elif waiting != row.items:
                fewer = update(held_items).where(_held.id == row.id).values(items=waiting)
                self.connection.execute(fewer)
        if done:
            self.connection.execute(delete(held_items).where(_held.id.in_(done)))
            if not audited:
                audit.record(self.connection, self.caller, [patient_id])

    def _count(self, items: Sequence[Item]) -> None:
        for item in items:
            for record, status in zip(item.records, item.statuses, strict=True):
                if not _is_mention(record):
                    self.total.accepted += status in (Status.CREATED, Status.CHANGED)
                    self.total.duplicates += status is Status.DUPLICATE
                    self.total.rejected += status is Status.REFUSED


def _reread(row: Row, site: Site) -> list[Item]:
    try:
        items = _READERS[row.format](row.patient_id, content_of(row.content), site, row.held_at)
    except InputError:  # A table none of whose columns the site file maps any longer.
        return [Item("", awaits_mapping=True) for _ in range(row.items)]
    for item in items:
        if item.gaps:
            item.records = [record for record in item.records if not isinstance(record, Refusal)]
    sum_gcs_parts(items)
    return items


def _is_mention(record: Record) -> bool:
    return isinstance(record, PatientEvent) and record.kind == "mention"


def _drop_repeated_mentions(items: Sequence[Item]) -> None:
    """Each would cost a look at the patient's stays, to learn the same again."""
    mentions = [item for item in items if any(map(_is_mention, item.records))]
    for item in mentions[1:-1]:
        item.records = []


def _drop_overtaken(
    connection: Connection, read: Sequence[tuple[Row, list[Item]]], began: datetime
) -> int:
    """Where nothing orders two versions the later arrival wins, and a held one arrived long ago."""
    records = (record for _, items in read for item in items for record in item.records)
    names = {record.identity for record in records if isinstance(record, Observation)} - {None}
    stored, first = observations.c, read[0][0]
    since = select(observations).where(
        stored.patient_key == NAMED_PATIENT,
        stored.identity == any_(literal(list(names), ARRAY(Text))),
        stored.received_at <= began,
        stored.value.is_not(None),
    )
    found = connection.execute(since.order_by(stored.received_at), {"patient_id": first.patient_id})
    latest = {(each.source, each.identity, each.signal): each for each in found}

    def is_overtaken(record: Record, held_at: datetime) -> bool:
        if not isinstance(record, Observation):
            return False
        other = latest.get((record.source, record.identity, record.signal))
        if other is None or other.received_at < held_at:
            return False
        version = Version(other.version_number, other.version_issued, other.version_rank)
        return record.version.compare(version) <= 0

    dropped = 0
    for row, items in read:
        for item in items:
            kept = [record for record in item.records if not is_overtaken(record, row.held_at)]
            dropped, item.records = dropped + len(item.records) - len(kept), kept
    return dropped
