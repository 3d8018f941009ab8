"""From the entries of a FHIR request to items, with no database."""

import re
from collections.abc import Callable, Sequence
from datetime import datetime
from typing import Any

from app.feeds.fhir.conditions import resource_id
from app.feeds.fhir.elements import child, children, text
from app.feeds.fhir.entries import MAX_ENTRIES, TAKEN, Entry
from app.feeds.fhir.observations import ObservationReader, source_of
from app.feeds.fhir.patients import read_encounter, read_patient
from app.feeds.fhir.references import Identifier, KnownPatient, Resolver
from app.feeds.fhir.surroundings import Surveyor
from app.feeds.identification import Surroundings
from app.feeds.items import Excerpt, Item, storable
from app.feeds.site import Site
from app.feeds.training import is_passed_over
from app.ingest.records import Rank, Retraction, Version
from model.errors import InputError, TooLargeError
from model.readings.terms import Term

MAX_VALUES = 5 * MAX_ENTRIES
_TEST_DATA = ("HTEST", "TRAIN")


def read_entries(
    entries: Sequence[Entry], site: Site, now: datetime, recall: Callable[[Identifier], list[str]]
) -> list[list[Item]]:
    """Each entry gives its own item, then those it contains."""
    reader = _EntryReader(entries, Resolver(entries, site, recall), site, now)
    groups, values = [], 0
    for entry in entries:
        groups.append(reader.read(entry))
        values += sum(len(item.records) + len(item.skipped) for item in groups[-1])
        if values > MAX_VALUES:
            raise TooLargeError(f"more than {MAX_VALUES:,} values: send them in parts")
    return groups


def reread(patient_id: str, content: dict[str, Any], site: Site, now: datetime) -> list[Item]:
    entries = [Entry(**fields) for fields in content["entries"]]
    reader = _EntryReader(entries, KnownPatient(entries, site, patient_id), site, now)
    around = Surroundings(*([Term(*term) for term in terms] for terms in content["around"]))
    return reader.read(entries[0], around)[:1]


class _EntryReader:
    def __init__(
        self, entries: Sequence[Entry], resolver: Resolver, site: Site, now: datetime
    ) -> None:
        self._resolver = resolver
        self._surveyor = Surveyor(entries, resolver)
        self._site = site
        self._now = now

    def read(self, entry: Entry, around: Surroundings | None = None) -> list[Item]:
        item = Item(entry.where, source_of(entry.resource), is_create=entry.is_create)
        items = [item]
        try:
            if entry.method == "DELETE":
                item.records.append(_deletion(entry))
            elif _is_to_be_read(entry, item, self._site):
                self._read_resource(entry, item, around)
                for inner in _contained_observations(entry):
                    items += self.read(inner)
        except InputError as error:
            item.refuse(error)
        return items

    def _read_resource(self, entry: Entry, item: Item, around: Surroundings | None) -> None:
        if entry.type not in TAKEN:
            item.skipped.append(f"a {entry.type[:80]} is not used")
            return
        item.resource_id = resource_id(entry, self._site)
        context = (entry, item, self._resolver, self._site, self._now)
        if entry.type == "Patient":
            read_patient(*context)
        elif entry.type == "Encounter":
            read_encounter(*context)
            around = Surroundings()
        else:
            around = around or self._surveyor.around(entry)
            ObservationReader(*context, around).read()
        if item.gaps and item.patient_id:
            item.excerpt = Excerpt(item.patient_id, item.source, self._excerpt(entry, around))

    def _excerpt(self, entry: Entry, around: Surroundings | None) -> dict[str, Any]:
        resource = entry.resource
        places = (child(each, "location") for each in children(resource, "location"))
        found = (self._resolver.find(place, {}) for place in places)
        return {
            "entries": [
                {name: getattr(each, name) for name in ("resource", "full_url", "method", "url")}
                | {"where": "", "is_create": each.is_create}
                for each in (entry, *(e for e in found if e and e.type == "Location"))
            ],
            "around": around,
        }


def _is_to_be_read(entry: Entry, item: Item, site: Site) -> bool:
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
    if entry.exists and entry.method == "POST":
        item.resource_id = entry.id
        item.skipped.append("a resource with this identifier exists, and is left as it is")
        return False
    labels = (text(label, "code") for label in children(child(entry.resource, "meta"), "security"))
    label = next((label for label in labels if label in _TEST_DATA), None)
    return not (label and is_passed_over(item, f"meta.security: {label} marks test data", site))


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
            container=outer,
        )
        for position, each in enumerate(contained)
        if text(each, "resourceType") == "Observation"
    ]


def _deletion(entry: Entry) -> Retraction:
    kind, stated_id = entry.target
    if kind != "Observation":
        raise InputError("request.url: only Observation/ID can be deleted")
    return Retraction(None, storable(stated_id), "fhir", Version(rank=Rank.CORRECTED))
