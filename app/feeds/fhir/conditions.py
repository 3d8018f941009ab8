"""Conditional creates and updates, which find their resource by its identifier."""

import uuid
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from http import HTTPStatus
from urllib.parse import parse_qsl

from app.feeds.fhir.entries import TAKEN, Entry
from app.feeds.fhir.observations import identity_of
from app.feeds.fhir.references import Identifier, identifiers, own_patient_id, token
from app.feeds.items import digest, storable
from app.feeds.site import Site
from model.errors import InputError

# The ids of the resources of a type that were sent earlier with an identifier.
Recall = Callable[[str, Identifier], set[str]]
_IDENTIFIERS_KEPT = 5


def settle(entries: Sequence[Entry], site: Site, recall: Recall) -> list[Entry]:
    """The entries, each with the id of the resource that its condition matches, if any."""
    here: defaultdict[tuple[str, Identifier], set[str]] = defaultdict(set)
    is_conditional = any(entry.condition is not None for entry in entries)
    settled = []
    for entry in entries:
        if entry.type in TAKEN and entry.method in ("POST", "PUT"):
            try:
                if entry.condition is not None:
                    wanted = _identifier(entry)
                    ids = recall(entry.type, wanted) | here[entry.type, wanted]
                    entry = _matched(replace(entry, wanted=wanted), ids)
                entry = _with_patient_id(entry, site)
                for key in search_keys(entry) if is_conditional and not entry.problem else ():
                    here[entry.type, key].add(resource_id(entry, site))
            except InputError as error:
                entry = replace(entry, problem=str(error), status=HTTPStatus.BAD_REQUEST)
        settled.append(entry)
    return settled


def resource_id(entry: Entry, site: Site) -> str:
    """The sender's id, or else one that the same resource would be given again."""
    if entry.type == "Observation":
        return identity_of(entry)
    if entry.id:
        return storable(entry.id)
    if entry.type == "Patient":
        return storable(own_patient_id(entry, site).removeprefix("Patient/"))
    resource = entry.resource
    period = resource.get("period")
    start = period.get("start") if isinstance(period, dict) else None
    return digest(identifiers(resource)[:1] or (resource.get("subject"), start))


def search_keys(entry: Entry) -> set[Identifier]:
    """A search may give an identifier with its system, or without."""
    found = identifiers(entry.resource)[:_IDENTIFIERS_KEPT]
    found += [Identifier(*entry.wanted)] if entry.wanted else []
    return {key for each in found for key in (each, each._replace(system=""))}


def _identifier(entry: Entry) -> Identifier:
    query = str(entry.condition).rpartition("?")[2].replace("+", "%2B")
    asked = [(k, v) for k, v in parse_qsl(query, True) if k not in ("_format", "_pretty")]
    if len(asked) == 1 and asked[0][0] == "identifier" and "," not in asked[0][1]:
        wanted = token(asked[0][1].strip())
        if wanted.value:
            return wanted
    raise InputError("condition: only a search by one identifier=SYSTEM|VALUE is supported")


def _matched(entry: Entry, ids: set[str]) -> Entry:
    if len(ids) > 1:
        problem = f"condition: {len(ids)} resources have this identifier"
        return replace(entry, problem=problem, status=HTTPStatus.PRECONDITION_FAILED)
    for match in ids:
        if entry.method == "PUT" and entry.id and storable(entry.id) != match:
            raise InputError("id: the identifier belongs to another resource than the one sent")
        return replace(entry, resource={**entry.resource, "id": match}, exists=True)
    return entry


def _with_patient_id(entry: Entry, site: Site) -> Entry:
    """A new Patient needs an id that later references can use."""
    if entry.type != "Patient" or entry.id or entry.problem:
        return entry
    try:
        patient_id = own_patient_id(entry, site)
    except InputError:
        if entry.resource.get("identifier") or not entry.is_create:
            return entry
        return replace(entry, resource={**entry.resource, "id": str(uuid.uuid4())})
    if site.patients.fhir_system and not patient_id.startswith("Patient/"):
        return replace(entry, resource={**entry.resource, "id": digest(patient_id)})
    return entry
