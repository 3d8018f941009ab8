"""From the entries of a FHIR request to stored records."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from sqlalchemy import Connection, select

from app.access.principal import Principal
from app.feeds.delivery import deliver
from app.feeds.fhir.conditions import search_keys, settle
from app.feeds.fhir.creates import keep_apart
from app.feeds.fhir.entries import Document, Entry
from app.feeds.fhir.reading import read_entries
from app.feeds.fhir.references import Identifier
from app.feeds.items import Item, Link, digest
from app.feeds.names import load_links
from app.feeds.site import Site
from app.feeds.site_file import site_in_force
from app.ingest.records import Observation, Retraction, Status
from app.services import Services
from app.store.tables.core import observations
from app.store.times import utc_now


def take_document(
    services: Services, document: Document, caller: Principal
) -> tuple[Document, list[list[Item]]]:
    """Store what the document holds. Returns it with its conditions settled, and its items."""
    site = site_in_force(services)
    entries = settle(document.entries, site, partial(_recall, services, site))
    groups = read_entries(entries, site, utc_now(), partial(recall_patients, services))
    items = [item for group in groups for item in group]
    firsts = [(entry, group[0]) for entry, group in zip(entries, groups, strict=True)]
    with services.autocommit.connect() as connection:
        _find_sources(connection, items)
        keep_apart(connection, items)
        unseen = _unseen(connection, firsts)
    for entry, item in firsts:
        item.links += _links(entry, item)
    is_atomic = document.kind == "transaction"
    deliver(services, items, site, format="fhir", caller=caller, atomic=is_atomic)
    for item in unseen:
        item.is_new = Status.CHANGED in item.statuses
    return replace(document, entries=entries), groups


def recall_patients(services: Services, identifier: Identifier) -> list[str]:
    """The patients who were sent earlier with this identifier."""
    return [link.patient_id for link in _linked(services, digest("Patient", identifier))]


def _recall(services: Services, site: Site, kind: str, identifier: Identifier) -> set[str]:
    if ids := {link.identity for link in _linked(services, digest("id of", kind, identifier))}:
        return ids
    # Patients from before resources were indexed are known by the id that they are filed under.
    knows_id = kind == "Patient" and not site.patients.fhir_system
    return set(recall_patients(services, identifier)) if knows_id else set()


def _linked(services: Services, name: str) -> list[Link]:
    with services.autocommit.connect() as connection:
        return load_links(connection, [name])[name]


def _links(entry: Entry, item: Item) -> list[Link]:
    """What finds the resource again by its identifiers."""
    if not (item.resource_id and item.patient_id):
        return []
    time = next((r.time for r in item.records if isinstance(r, Observation)), None)
    patient_id, keys = item.patient_id, search_keys(entry)
    links = [Link(digest("id of", entry.type, k), item.resource_id, patient_id, time) for k in keys]
    if entry.type == "Patient":
        links += [Link(digest("Patient", key), patient_id, patient_id) for key in keys]
    return links


def _unseen(connection: Connection, firsts: Sequence[tuple[Entry, Item]]) -> list[Item]:
    """The Patients and Encounters that have not been sent before. Each is then remembered."""
    named = {
        digest("seen", entry.type, item.resource_id, item.patient_id): item
        for entry, item in reversed(firsts)
        if entry.type != "Observation" and item.resource_id and item.patient_id
    }
    seen = load_links(connection, named) if named else {}
    unseen = {name: item for name, item in named.items() if name not in seen}
    for name, item in unseen.items():
        item.links.append(Link(name, item.resource_id, item.patient_id))
    return list(unseen.values())


def _find_sources(connection: Connection, items: Sequence[Item]) -> None:
    """A withdrawal may name neither its patient nor its source."""
    source = observations.c.source
    for item in items:
        match item.records:
            case [Retraction(patient_id=None, source="fhir") as withdrawn]:
                holds_it = observations.c.identity == withdrawn.identity
                query = select(source).where(holds_it, source.startswith("fhir")).distinct()
                sources = connection.scalars(query).all()
                if len(sources) == 1:
                    item.records = [replace(withdrawn, source=sources[0])]
                elif sources:
                    item.records = []
                    item.refuse("id: several sources have an Observation with this id")
