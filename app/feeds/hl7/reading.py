"""From a v2 message to items, with no database."""

from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime
from typing import Any

from app.feeds.hl7.acknowledgement import Fault
from app.feeds.hl7.envelope import Envelope
from app.feeds.hl7.events import EVENTS, MERGES, first, mention, read_event, read_merges
from app.feeds.hl7.message import Delimiters, Message, Segment
from app.feeds.hl7.results import read_results
from app.feeds.items import Excerpt, Item
from app.feeds.site import Site
from app.feeds.training import is_passed_over
from app.ingest.records import Observation
from model.errors import InputError
from model.readings.terms import LeftOut
from model.tables.times import CLOCK_SKEW

# MSH-11, HL7 table 0103.
_NOT_PRODUCTION = {
    **dict.fromkeys(["T", "TRAINING"], "training"),
    **dict.fromkeys(["D", "DEBUG", "DEBUGGING"], "debugging"),
    **dict.fromkeys(["N", "V", "TEST"], "test"),
}
# All that reading needs, which leaves out addresses, relatives, notes and documents.
_FIELDS_HELD = {
    "MSH": (1, 2, 3, 4, 7, 9),
    "EVN": (1, 2, 6),
    "PID": (3, 5, 7, 8),
    "PV1": (2, 3, 19, 44, 45),
    "OBR": (2, 3, 4, 7, 8, 11, 15, 22, 25),
    "SPM": (4, 8, 11, 17),
    "SAC": (6,),
    "OBX": (2, 3, 4, 5, 6, 8, 11, 14, 20, 21),
}
_LONGEST_VALUE_HELD = 200


def rejection(message: Message) -> Fault | None:
    """Why none of the message can be read."""
    if message.fault:
        return Fault("MSH", message.fault, "unreadable")
    if message.type not in ("ORU", "OUL", "ADT"):
        reason = f"MSH-9: {message.type[:20]!r} is neither ORU nor ADT nor OUL"
        return Fault("MSH", reason, "type")
    return None


def read_message(message: Message, site: Site, now: datetime) -> list[Item]:
    envelope, trigger = Envelope(message, site, now), message.trigger
    whole, processing = Item("MSH", envelope.source), message.header.get(11).upper()
    if purpose := _NOT_PRODUCTION.get(processing):
        mark = f"MSH-11: {processing!r} marks a {purpose} message"
        if is_passed_over(whole, mark, site):
            return [whole]
    if processing == "Q":  # As some analysers mark their quality control.
        whole.refuse(LeftOut("MSH-11: 'Q' marks a control sample"))
        return [whole]
    is_adt = message.type == "ADT"
    if is_adt and trigger not in EVENTS and trigger not in MERGES:
        whole.skipped.append("the event has no bearing on a stay")
        return [whole]
    items = [whole]
    event, results_read = first(message.segments, "EVN"), 0
    for segments in _by_patient(message.segments[1:]):
        theirs, results = [], read_results(segments, envelope, results_read)
        if is_adt and trigger in MERGES:
            theirs = read_merges(segments, envelope)
        elif is_adt:
            theirs = read_event(trigger, segments, event, envelope)
        else:
            values = [r for item in results for r in item.records if isinstance(r, Observation)]
            if values := [value for value in values if value.time <= now + CLOCK_SKEW]:
                theirs = [mention(segments, values[0].patient_id, values[0].time, envelope)]
        with suppress(InputError):
            _excerpt(message, segments, theirs, results, envelope)
        results_read += len(results)
        items += theirs + results
    return items


def reread(patient_id: str, content: dict[str, Any], site: Site, now: datetime) -> list[Item]:
    """The other results are read too, since they decide the identities of the wanted ones."""
    marks = Delimiters(*content["delimiters"])
    message = Message([Segment(fields, marks) for fields in content["segments"]], "utf-8")
    items = read_message(message, site, now)
    is_mention = message.type != "ADT"
    return [
        item
        for item in items
        if item.where in content["wanted"] or item.gcs_parts or (is_mention and item.where == "PID")
    ]


def _excerpt(
    message: Message,
    segments: list[Segment],
    events: list[Item],
    results: list[Item],
    envelope: Envelope,
) -> None:
    """Put on the first item that lacks a mapping what is needed to read all such again."""
    numbered = zip((s for s in segments if s.name == "OBX"), results, strict=True)
    waiting = {item.where: item for item in events if item.gaps} | {
        f"OBX^{number}": item
        for number, (obx, item) in enumerate(numbered, 1)
        if (item.gaps or item.awaits_mapping) and len(obx.raw(5)) <= _LONGEST_VALUE_HELD
    }
    if not waiting:
        return
    event = first(message.segments, "EVN")
    kept = [message.header, *([event] if event else []), *(s for s in segments if s is not event)]
    content = {
        "delimiters": message.header.delimiters,
        "segments": [_held_fields(segment) for segment in kept if segment.name in _FIELDS_HELD],
        "wanted": list(waiting),
    }
    patient_id = envelope.patient(first(segments, "PID")).get()
    next(iter(waiting.values())).excerpt = Excerpt(
        patient_id, envelope.source, content, len(waiting)
    )


def _held_fields(segment: Segment) -> list[str]:
    held = _FIELDS_HELD[segment.name]
    fields = [segment.name, *(segment.raw(n) if n in held else "" for n in range(1, max(held) + 1))]
    if segment.name == "OBX" and len(fields[5]) > _LONGEST_VALUE_HELD:
        fields[5] = ""
    return fields


def _by_patient(segments: list[Segment]) -> Iterator[list[Segment]]:
    """Each PID with what follows it. A message without one still gives a group, to be refused."""
    group: list[Segment] = []
    owned = False
    for segment in segments:
        if segment.name == "PID" and owned:
            yield group
            group = []
        owned = owned or segment.name in ("PID", "OBX")
        group.append(segment)
    yield group
