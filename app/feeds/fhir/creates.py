"""FHIR's create: when a known id names a new result, and which resources are new."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime

from sqlalchemy import Connection, Text, any_, literal, select
from sqlalchemy.dialects.postgresql import ARRAY

from app.feeds.items import Item, digest
from app.ingest.records import Observation, Rank, Retraction, Version
from app.store.tables.core import observations, patients

_Versions = list[tuple[datetime, Version]]
# By a patient's id, a source and an identity.
Known = defaultdict[tuple[str, str, str], _Versions]


def keep_apart(connection: Connection, items: Sequence[Item]) -> None:
    dated = [(name.identity, name.time) for item in items if (name := item.dated) and name.time]
    if wanted := {each for identity, time in dated for each in (identity, _own_id(identity, time))}:
        keep_apart_from(_stored(connection, wanted), items)


def keep_apart_from(known: Known, items: Sequence[Item]) -> None:
    """Give an id of its own to each result that is created under one that another result has.

    A server ignores the id of a create, so some senders use one for everything. Later versions
    that have both that id and the result's time find it too.
    """
    for item in items:
        if not ((name := item.dated) and (time := name.time)):
            continue
        own, key = _own_id(name.identity, time), (name.patient_id, item.source)
        if (*key, own) in known or (
            item.is_create and _is_another(time, name.version, known[*key, name.identity])
        ):
            _rename(item, name.identity, own)
        known[*key, item.resource_id].append((time, name.version))


def _own_id(identity: str, time: datetime) -> str:
    return digest(identity, time.timestamp())


def _is_another(time: datetime, version: Version, earlier: _Versions) -> bool:
    def is_version_of(at: datetime, other: Version) -> bool:
        numbers = {version.number or 1, other.number or 1}
        is_late = bool(version.issued and other.issued and version.issued < other.issued)
        is_ranked = version.rank > other.rank or (is_late and version.rank < other.rank)
        return at == time or len(numbers) > 1 or is_ranked

    is_correction = version.rank == Rank.CORRECTED
    return bool(earlier) and not is_correction and not any(is_version_of(*e) for e in earlier)


def _stored(connection: Connection, names: set[str]) -> Known:
    stored = observations.c
    version = (stored.version_number, stored.version_issued, stored.version_rank)
    named = stored.identity == any_(literal(list(names), ARRAY(Text)))
    owner = (patients.c.key == stored.patient_key) | (patients.c.merged_into == stored.patient_key)
    query = select(patients.c.id, stored.source, stored.identity, stored.time, *version)
    query = query.join_from(observations, patients, owner).where(named, stored.value.is_not(None))
    known: Known = defaultdict(list)
    for patient_id, source, identity, time, *marks in connection.execute(query):
        known[patient_id, source, identity].append((time, Version(*marks)))
    return known


def _rename(item: Item, old: str, new: str) -> None:
    item.resource_id = new
    item.records = [
        replace(r, identity=new)
        if isinstance(r, Observation | Retraction) and r.identity == old
        else r
        for r in item.records
    ]
    item.names = [
        replace(name, identity=new, name=new if name.name == old else name.name)
        for name in item.names
    ]
