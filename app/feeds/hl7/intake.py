"""From the bytes of a v2 message to stored records and a verdict."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime

from app.access.principal import Principal
from app.feeds import problems
from app.feeds.delivery import deliver
from app.feeds.hl7.acknowledgement import Condition, Fault, Verdict
from app.feeds.hl7.envelope import Envelope
from app.feeds.hl7.events import EVENTS, MERGES, first, mention, read_event, read_merges
from app.feeds.hl7.message import Message, Segment, parse_message
from app.feeds.hl7.results import read_results
from app.feeds.items import Item
from app.feeds.site import Site, load_site
from app.ingest.records import Observation
from app.observability import metrics
from app.services import Services
from app.store.times import utc_now
from model.errors import InputError
from model.tables.times import CLOCK_SKEW


def take_message(services: Services, data: bytes, caller: Principal) -> Verdict:
    """Returns once everything that is not refused has been committed."""
    try:
        message = parse_message(data)
    except InputError as error:
        return _reject(services, None, str(error), "unreadable")
    if message.type == "ACK":
        return Verdict(message, "A")
    site = load_site(services.settings)
    sender = site.sender(message.sender)
    if message.fault:
        verdict = _reject(services, message, message.fault, "unreadable")
    elif message.type not in ("ORU", "ADT"):
        reason = f"MSH-9: {message.type[:20]!r} is neither ORU nor ADT"
        verdict = _reject(services, message, reason, "type")
    else:
        items = read_message(message, site, utc_now())
        deliver(services, items, format="hl7", caller=caller)
        faults = [
            Fault(item.where, reason, "missing" if ": missing" in reason else "value")
            for item in items
            for reason in item.refusals
        ]
        verdict = Verdict(message, "E" if faults and not sender.accept_refusals else "A", faults)
    return replace(verdict, original_mode=sender.original_acknowledgements)


def read_message(message: Message, site: Site, now: datetime) -> list[Item]:
    envelope, trigger = Envelope(message, site, now), message.trigger
    is_adt = message.type == "ADT"
    if is_adt and trigger not in EVENTS and trigger not in MERGES:
        return [Item("MSH", envelope.source, skipped=["the event has no bearing on a stay"])]
    items: list[Item] = []
    event, results_read = first(message.segments, "EVN"), 0
    for segments in _by_patient(message.segments[1:]):
        results = read_results(segments, envelope, results_read)
        results_read += len(results)
        if is_adt and trigger in MERGES:
            items += read_merges(segments, envelope)
        elif is_adt:
            items += read_event(trigger, segments, event, envelope)
        else:
            values = [r for item in results for r in item.records if isinstance(r, Observation)]
            if values := [value for value in values if value.time <= now + CLOCK_SKEW]:
                items.append(mention(segments, values[0].patient_id, values[0].time, envelope))
        items += results
    return items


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


def _reject(services: Services, message: Message | None, reason: str, kind: Condition) -> Verdict:
    metrics.count_ingest("hl7", accepted=0, duplicates=0, rejected=1)
    found = problems.refusal(reason, message.sender if message else "")
    problems.count_problems(services, "hl7", others=[found])
    return Verdict(message, "R", [Fault("MSH", reason, kind)])
