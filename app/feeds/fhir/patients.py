"""Records from Patient and Encounter resources."""

from datetime import datetime, tzinfo
from typing import Literal

from app.feeds.demographics import age_at, full_name
from app.feeds.fhir.elements import (
    Element,
    child,
    children,
    codings,
    instant,
    stamp,
    terms,
    text,
    texts,
)
from app.feeds.fhir.entries import Entry, type_and_id
from app.feeds.fhir.references import Resolver, identifiers, own_patient_id, patient_id_for
from app.feeds.items import Item, storable
from app.feeds.site import Site
from app.feeds.visits import SETTINGS, visit_class
from app.ingest.records import EventKind, Merge, PatientEvent, StayFacts
from model.errors import InputError
from model.readings.terms import NotUnderstood, Term

_SEXES: dict[str, Literal["female", "male", "other", "unknown"]] = {
    "female": "female",
    "male": "male",
    "other": "other",
    "unknown": "unknown",
}
_EVENTS: dict[str, EventKind] = {
    **dict.fromkeys(["arrived", "triaged", "in-progress", "onleave"], "admit"),
    **dict.fromkeys(["cancelled", "entered-in-error"], "cancel_admit"),
    "finished": "discharge",
}
_NAME_USES = {"official": 0, "usual": 1, "nickname": 3, "maiden": 4, "old": 4}


def read_patient(entry: Entry, item: Item, resolver: Resolver, site: Site, now: datetime) -> None:
    resource, patient_id = entry.resource, own_patient_id(entry, site)
    item.patient_id = patient_id
    if entry.id and (alias := patient_id_for(entry.id, site)) != patient_id:
        item.records.append(Merge(patient_id, alias))
    for link in children(resource, "link"):
        if text(link, "type") in ("replaces", "replaced-by"):
            other = resolver.patient(child(link, "other"), resource, "link.other")
            if text(link, "type") == "replaced-by":
                # The surviving record has the last word on age and sex.
                item.records.append(Merge(other, patient_id))
                return
            item.records.append(Merge(patient_id, other))
    facts = StayFacts()
    if sex := _SEXES.get(text(resource, "gender").lower()):
        facts["sex"] = sex
    if name := _name(resource):
        facts["name"] = name
    if born := text(resource, "birthDate"):
        try:
            facts["age"] = age_at(born, now, "birthDate")
        except InputError as error:
            item.refuse(error)
    item.records.append(PatientEvent("demographics", patient_id, facts))


def _name(patient: Element) -> str:
    """The official name, else the usual one, else the first that is still in use."""
    names = [name for name in children(patient, "name") if not child(name, "period").get("end")]
    for name in sorted(names, key=lambda name: _NAME_USES.get(text(name, "use"), 2)):
        parts = full_name(*texts(name, "given"), *texts(name, "family"))
        if written := full_name(text(name, "text")) or parts:
            return written
    return ""


def read_encounter(entry: Entry, item: Item, resolver: Resolver, site: Site, now: datetime) -> None:
    resource, zone = entry.resource, site.zone(item.source)
    status = text(resource, "status").lower()
    # A class that is coded as unknown is given, and not understood.
    classes = children(resource, "class")
    stated = [term for each in classes for term in terms(each) or [Term("", "unknown")] if each]
    try:
        visit_kind = visit_class(stated or [Term("", text(resource, "class"))], site.visit_classes)
    except NotUnderstood as error:
        if not site.is_lenient:
            item.patient_id = resolver.patient(child(resource, "subject"), resource)
            item.refuse(error)
            return
        item.let_pass(error)
        visit_kind = "unknown"
    if status in ("planned", "unknown") or visit_kind in ("outpatient", "preadmission"):
        item.skipped.append("the Encounter is not a stay in hospital that has begun")
        return
    if status not in _EVENTS:
        raise InputError(f"status: {status[:40]!r} is not a status of an Encounter")
    kind, patient_id = _EVENTS[status], resolver.patient(child(resource, "subject"), resource)
    item.patient_id, setting = patient_id, SETTINGS[visit_kind]
    sent_at = stamp(child(resource, "meta"), "lastUpdated", zone, now)
    if resource.get("partOf"):
        # A spell in one department moves the patient, but neither begins nor ends the stay.
        if kind == "admit":
            place = _place(resource, resolver)
            item.records.append(PatientEvent("update", patient_id, place, setting=setting))
        else:
            item.skipped.append("the Encounter is only part of a stay")
        return
    numbers = identifiers(resource, "VN")
    visit = storable(numbers[0].value if numbers else entry.id) or None
    facts = StayFacts()
    if kind != "cancel_admit":
        facts = _place(resource, resolver) | _period(resource, kind, zone, now)
    if kind == "admit" and "admitted_at" not in facts:
        kind = "update"
    item.records.append(
        PatientEvent(kind, patient_id, facts, visit, None, sent_at, setting=setting)
    )


def _period(encounter: Element, kind: EventKind, zone: tzinfo | None, now: datetime) -> StayFacts:
    period, facts = child(encounter, "period"), StayFacts()
    if start := instant(period, "start", zone, now, "period.start"):
        facts["admitted_at"] = start.instant
    if kind == "discharge":
        end = instant(period, "end", zone, now, "period.end")
        if end is None:
            raise InputError("period.end: missing, though the Encounter is finished")
        facts["discharged_at"] = end.instant
    elif stamp(child(encounter, "meta"), "lastUpdated", zone, now):
        # In progress again: a discharge was undone. Undated, it could as well be a resend.
        facts["discharged_at"] = None
    return facts


def _place(encounter: Element, resolver: Resolver) -> StayFacts:
    facts = StayFacts()
    for each in children(encounter, "location"):
        if text(each, "status") not in ("", "active") or child(each, "period").get("end"):
            continue
        reference = child(each, "location")
        found = resolver.find(reference, encounter)
        location = found.resource if found else {}
        _, location_id = type_and_id(text(reference, "reference")) or ("", "")
        name = text(location, "name") or text(reference, "display") or location_id
        kinds = {c.code for e in (each, location) for c in codings(child(e, "physicalType"))}
        if name and ("bd" in kinds or ("ro" in kinds and "bed" not in facts)):
            facts["bed"] = name
        elif name and ("wa" in kinds or not kinds):
            facts["ward"] = name
    return facts
