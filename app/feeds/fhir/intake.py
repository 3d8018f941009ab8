"""From the entries of a FHIR request to stored records."""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from functools import partial

from sqlalchemy import select

from app.access.principal import Principal
from app.feeds.delivery import deliver
from app.feeds.fhir.elements import children, text
from app.feeds.fhir.entries import MAX_ENTRIES, Document, Entry, TooLargeError
from app.feeds.fhir.observations import ObservationReader, source_of
from app.feeds.fhir.patients import read_encounter, read_patient
from app.feeds.fhir.references import Identifier, Resolver, identifiers, own_patient_id
from app.feeds.items import Item, digest, storable
from app.feeds.names import Link, load_links, save_links
from app.feeds.site import Site, load_site
from app.ingest.records import Rank, Retraction, Version
from app.services import Services
from app.store.tables.core import observations
from app.store.times import utc_now
from model.errors import InputError

MAX_VALUES = 5 * MAX_ENTRIES


def take_document(services: Services, document: Document, caller: Principal) -> list[list[Item]]:
    """Store what the document holds. Each entry gives its own item, then those it contains."""
    site, now = load_site(services.settings), utc_now()
    resolver = Resolver(document.entries, site, partial(recall_patients, services))
    groups, values = [], 0
    for entry in document.entries:
        group = [_deletion(services, entry)] if entry.method == "DELETE" else None
        groups.append(group or read_entry(entry, resolver, site, now))
        values += sum(len(item.records) + len(item.skipped) for item in groups[-1])
        if values > MAX_VALUES:
            raise TooLargeError(f"more than {MAX_VALUES:,} values: send them in parts")
    items = [item for group in groups for item in group]
    deliver(services, items, format="fhir", caller=caller, atomic=document.kind == "transaction")
    stored = (e for e, group in zip(document.entries, groups, strict=True) if group[0].is_stored)
    _remember_patients(services, [entry for entry in stored if entry.type == "Patient"], site)
    return groups


def read_entry(entry: Entry, resolver: Resolver, site: Site, now: datetime) -> list[Item]:
    item = Item(entry.where, source_of(entry.resource))
    items = [item]
    try:
        _read_resource(entry, item, resolver, site, now)
        for inner in _contained_observations(entry):
            items += read_entry(inner, resolver, site, now)
    except InputError as error:
        item.refuse(error)
    return items


def recall_patients(services: Services, identifier: Identifier) -> list[str]:
    """The patients who were sent earlier with this identifier."""
    name = digest("Patient", identifier)
    with services.autocommit.connect() as connection:
        return [link.patient_id for link in load_links(connection, [name])[name]]


def _read_resource(entry: Entry, item: Item, resolver: Resolver, site: Site, now: datetime) -> None:
    if entry.problem:
        raise InputError(entry.problem)
    if entry.method not in ("", "POST", "PUT"):
        raise InputError(f"request.method: {entry.method[:20]!r} is not supported")
    if not entry.type:
        raise InputError("resourceType: missing")
    if not re.fullmatch(r"[A-Z][a-z][A-Za-z]+", entry.type):
        raise InputError(f"resourceType: {entry.type[:40]!r} is not the name of a resource")
    if entry.type == "Bundle":
        raise InputError("resourceType: a Bundle inside a request is not opened; send it alone")
    kind, stated_id = entry.target
    if entry.method == "PUT" and kind and (kind, stated_id) != (entry.type, entry.id):
        raise InputError("id: the URL names another resource than the one sent")
    if entry.type == "Observation":
        ObservationReader(entry, item, resolver, site, now).read()
    elif entry.type == "Patient":
        read_patient(entry, item, resolver, site, now)
    elif entry.type == "Encounter":
        read_encounter(entry, item, resolver, site, now)
    else:
        item.skipped.append(f"a {entry.type[:80]} is not used")


def _contained_observations(entry: Entry) -> list[Entry]:
    """A report or a panel may hold its results within itself."""
    if entry.type not in ("DiagnosticReport", "Observation"):
        return []
    outer, contained = entry.resource, children(entry.resource, "contained")
    others = [each for each in contained if text(each, "resourceType") != "Observation"]
    inherited = {name: outer[name] for name in ("subject", "meta") if name in outer}
    if text(outer, "status") in ("cancelled", "entered-in-error"):
        contained = [{**each, "status": outer["status"]} for each in contained]
    return [
        Entry(
            f"{entry.where}.contained[{position}]",
            {**inherited, **each, "contained": others}
            | {"id": entry.id and text(each, "id") and f"{entry.id}#{text(each, 'id')}"},
        )
        for position, each in enumerate(contained)
        if text(each, "resourceType") == "Observation"
    ]


def _deletion(services: Services, entry: Entry) -> Item:
    """A deletion names neither its patient nor its source, so both are looked up."""
    item, (kind, stated_id) = Item(entry.where, "fhir"), entry.target
    if kind != "Observation":
        item.refuse("request.url: only Observation/ID can be deleted")
        return item
    withdrawn = Retraction(None, storable(stated_id), "fhir", Version(rank=Rank.CORRECTED))
    holds_it = observations.c.identity == withdrawn.identity
    query = select(observations.c.source).where(holds_it, observations.c.source.startswith("fhir"))
    with services.autocommit.connect() as connection:
        sources = connection.scalars(query.distinct()).all()
    if len(sources) > 1:
        item.refuse("id: several sources have an Observation with this id")
    else:
        item.records.append(replace(withdrawn, source=sources[0] if sources else "fhir"))
    return item


def _remember_patients(services: Services, patients: Sequence[Entry], site: Site) -> None:
    links = []
    for entry in patients:
        patient_id = own_patient_id(entry, site)
        for identifier in identifiers(entry.resource):
            for key in (identifier, identifier._replace(system="")):
                links.append(Link(digest("Patient", key), patient_id, patient_id))
    if links:
        with services.engine.begin() as connection:
            save_links(connection, links)
