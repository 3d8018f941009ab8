"""Admissions, transfers, discharges and merges from ADT messages."""

from dataclasses import replace
from datetime import datetime
from typing import Literal

from app.feeds.demographics import age_at, full_name
from app.feeds.hl7.envelope import Envelope
from app.feeds.hl7.message import Segment
from app.feeds.hl7.orders import terms
from app.feeds.items import Item, storable
from app.feeds.visits import SETTINGS, visit_class
from app.ingest.records import EventKind, Merge, PatientEvent, StayFacts
from model.errors import InputError
from model.readings.terms import NotUnderstood
from model.tables.numbers import is_missing_id

EVENTS: dict[str, EventKind] = {
    **dict.fromkeys(["A01", "A04", "A06"], "admit"),
    **dict.fromkeys(["A02", "A17"], "transfer"),
    **dict.fromkeys(["A03", "A07"], "discharge"),
    **dict.fromkeys(["A08", "A31"], "update"),
    "A11": "cancel_admit",
    "A12": "cancel_transfer",
    "A13": "cancel_discharge",
}
MERGES = frozenset({"A18", "A30", "A34", "A36", "A39", "A40", "A47"})

_SEXES: dict[str, Literal["female", "male", "other", "unknown"]] = {
    "F": "female",
    "M": "male",
    "O": "other",
    "A": "other",
    "U": "unknown",
}


def read_merges(segments: list[Segment], envelope: Envelope) -> list[Item]:
    """`segments` are one patient's: a PID, and what follows it."""
    item = Item("MRG", envelope.source)
    try:
        survivor = envelope.patient(first(segments, "PID"))
        if (merge := first(segments, "MRG")) is None:
            raise InputError("MRG: missing")
        other = envelope.patient(merge, 1, like=survivor)
        item.records.append(Merge(survivor.get(), other.get()))
        if name := _name(first(segments, "PID")):
            item.records.append(PatientEvent("demographics", survivor.get(), StayFacts(name=name)))
    except InputError as error:
        item.refuse(error)
    return [item]


def read_event(
    trigger: str, segments: list[Segment], event: Segment | None, envelope: Envelope
) -> list[Item]:
    item = Item("PID", envelope.source)
    kind, visit = EVENTS[trigger], first(segments, "PV1")
    try:
        visit_kind = _class_of(visit, envelope)
    except NotUnderstood as error:
        if trigger != "A31" and not envelope.site.is_lenient:
            item.refuse(error)
            return [item]
        if trigger != "A31":
            item.let_pass(error)
        visit_kind = "unknown"
    is_stay = _is_stay(trigger, visit_kind, visit, envelope)
    if not is_stay and trigger != "A31":
        item.skipped.append("the visit is not a stay in hospital that has begun")
        if kind != "update":
            return [item]
    try:
        patient_id = envelope.patient(first(segments, "PID")).get()
        if not is_stay or trigger == "A31":
            visit = None
        if kind == "update" and visit is None:
            kind = "demographics"
        facts = _person(segments, envelope, item) | _location(visit) | _times(kind, visit, envelope)
        at = _event_time(kind, facts, event, envelope)
        number = storable(visit.get(19)) if visit and not is_missing_id(visit.get(19)) else None
        # These two carry the class before the change, or that after it.
        setting = "inpatient" if trigger in ("A06", "A07") else SETTINGS[visit_kind]
        start = envelope.stamp(visit, 44) if visit and kind == "cancel_admit" else None
        change = PatientEvent(kind, patient_id, facts, number, at, envelope.sent_at)
        item.records.append(replace(change, setting=setting, cancelled_start=start))
    except InputError as error:
        item.refuse(error)
    return [item]


def mention(segments: list[Segment], patient_id: str, at: datetime, envelope: Envelope) -> Item:
    """What a result says of its patient, for sites that send no ADT."""
    item = Item("PID", envelope.source)
    facts, visit = _person(segments, envelope, item), first(segments, "PV1")
    try:
        is_ward = _class_of(visit, envelope) not in ("outpatient", "preadmission")
    except NotUnderstood:
        is_ward = envelope.site.is_lenient
    facts |= _location(visit if is_ward else None)
    if facts:
        item.records.append(PatientEvent("mention", patient_id, facts, at=at))
    return item


def first(segments: list[Segment], name: str) -> Segment | None:
    return next((segment for segment in segments if segment.name == name), None)


def _class_of(visit: Segment | None, envelope: Envelope) -> str:
    return visit_class(terms(visit, 2) if visit else [], envelope.site.visit_classes)


def _is_stay(trigger: str, visit_kind: str, visit: Segment | None, envelope: Envelope) -> bool:
    if trigger == "A04":
        return visit_kind in ("inpatient", "emergency")
    if visit_kind == "outpatient":
        # Some hospitals admit patients for observation as outpatients.
        return trigger in ("A06", "A07") or (trigger == "A01" and envelope.site.is_lenient)
    if visit and visit_kind == "preadmission" and trigger == "A08":
        # Some never change the class once the patient is in a bed.
        return bool(visit.get(3, 3)) and (envelope.stamp(visit, 44) or envelope.now) < envelope.now
    return True


def _person(segments: list[Segment], envelope: Envelope, item: Item) -> StayFacts:
    person, facts = first(segments, "PID"), StayFacts()
    if person and (sex := _SEXES.get(person.get(8).upper()[:1])):
        facts["sex"] = sex
    if name := _name(person):
        facts["name"] = name
    if person and person.get(7):
        try:
            facts["age"] = age_at(person.get(7), envelope.sent_at or envelope.now, "PID-7")
        except InputError as error:
            item.skipped.append(str(error))
    return facts


def _name(person: Segment | None) -> str:
    """The legal name in PID-5, else the first."""
    names = sorted(person.repeats(5) if person else [], key=lambda name: name.get(7) != "L")
    written = (full_name(name.get(2), name.get(3), name.get(1)) for name in names)
    return next(filter(None, written), "")


def _location(visit: Segment | None) -> StayFacts:
    if visit and visit.raw(3).strip() == '""':
        return StayFacts(ward=None, bed=None)
    if visit is None or not any(visit.get(3, part) for part in (1, 2, 3)):
        return StayFacts()
    room_and_bed = "-".join(filter(None, (visit.get(3, 2), visit.get(3, 3))))
    facts = StayFacts(bed=room_and_bed or None)
    if ward := visit.get(3):
        facts["ward"] = ward
    return facts


def _times(kind: EventKind, visit: Segment | None, envelope: Envelope) -> StayFacts:
    """PV1-44 and PV1-45. Only an admission or a discharge is refused over its own time."""
    facts = StayFacts()
    if visit is None or kind == "cancel_admit":
        return facts
    if kind == "admit" and (placed := envelope.time(visit, 44)):
        facts["admitted_at"] = placed.instant
    elif admitted_at := envelope.stamp(visit, 44):
        facts["admitted_at"] = admitted_at
    if kind == "discharge" and (placed := envelope.time(visit, 45)):
        facts["discharged_at"] = placed.instant
    elif kind == "update" and (ended := envelope.stamp(visit, 45)) and ended <= envelope.now:
        facts["discharged_at"] = ended
    return facts


def _event_time(
    kind: EventKind, facts: StayFacts, event: Segment | None, envelope: Envelope
) -> datetime | None:
    """The stay's own time, else when the event occurred (EVN-6), was recorded, or was sent."""
    own = {"admit": facts.get("admitted_at"), "discharge": facts.get("discharged_at")}
    recorded = (envelope.stamp(event, 6) or envelope.stamp(event, 2)) if event else None
    at = own.get(kind) or recorded or envelope.sent_at
    if at is None and kind in own:
        raise InputError(
            f"PV1-{44 if kind == 'admit' else 45}: missing, and neither EVN nor MSH-7 has a time"
            " with a zone: add an offset, or set the timezone"
        )
    return at
