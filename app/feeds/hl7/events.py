"""Admissions, transfers, discharges and merges from ADT messages."""

from datetime import datetime
from typing import Literal

from app.feeds.demographics import age_at, full_name
from app.feeds.hl7.envelope import Envelope
from app.feeds.hl7.message import Segment
from app.feeds.items import Item, storable
from app.ingest.records import EventKind, Merge, PatientEvent, StayFacts
from model.errors import InputError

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
# PV1-2. A clinic visit must not end, or move, a stay on a ward.
_OUTPATIENT = ("O", "R")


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
    patient_class = visit.get(2).upper() if visit else ""
    is_stay = patient_class not in _OUTPATIENT or trigger in ("A01", "A06", "A07")
    if trigger == "A04" and patient_class not in ("I", "E"):
        is_stay = False
    if not is_stay and kind != "update":
        item.skipped.append("an outpatient's visit is not a stay")
        return [item]
    try:
        patient_id = envelope.patient(first(segments, "PID")).get()
        if not is_stay or trigger == "A31":
            visit = None
        if kind == "update" and visit is None:
            kind = "demographics"
        facts = _person(segments, envelope, item) | _location(visit) | _times(kind, visit, envelope)
        at = _event_time(kind, facts, event, envelope)
        number = storable(visit.get(19)) if visit else ""
        change = PatientEvent(kind, patient_id, facts, number or None, at, envelope.sent_at)
        item.records.append(change)
    except InputError as error:
        item.refuse(error)
    return [item]


def mention(segments: list[Segment], patient_id: str, at: datetime, envelope: Envelope) -> Item:
    """What a result says of its patient, for sites that send no ADT."""
    item = Item("PID", envelope.source)
    facts = _person(segments, envelope, item) | _location(first(segments, "PV1"))
    if facts:
        item.records.append(PatientEvent("mention", patient_id, facts, at=at))
    return item


def first(segments: list[Segment], name: str) -> Segment | None:
    return next((segment for segment in segments if segment.name == name), None)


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
