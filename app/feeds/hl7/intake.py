"""From the bytes of a v2 message, or a batch of them, to stored records and a verdict."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from app.access.principal import Principal
from app.feeds import problems
from app.feeds.delivery import deliver
from app.feeds.hl7.acknowledgement import BatchVerdict, Fault, Verdict
from app.feeds.hl7.batch import split_batch
from app.feeds.hl7.message import MAX_MESSAGE_BYTES, Message, parse_message
from app.feeds.hl7.reading import read_message, rejection
from app.feeds.items import Item
from app.feeds.site import Site
from app.feeds.site_file import site_in_force
from app.observability import metrics
from app.services import Services
from app.store.times import utc_now
from model.errors import InputError, TooLargeError

# Results from consecutive messages of a batch share a transaction, up to this many.
_ITEMS_AT_ONCE = 2000


def take_message(
    services: Services, data: bytes, caller: Principal, *, is_whole: bool = True
) -> Verdict | BatchVerdict:
    """Returns once everything that is not refused has been committed."""
    try:
        batch = split_batch(data)
        if batch and not is_whole:
            raise TooLargeError(f"the batch is over the limit of {MAX_MESSAGE_BYTES:,} bytes")
    except InputError as error:
        verdict = _reject(services, None, Fault("MSH", str(error), "unreadable"))
        return replace(verdict, too_large=isinstance(error, TooLargeError))
    if batch is None:
        return next(_take(services, [data], caller))
    if batch.fault:
        problems.count_problems(services, "hl7", [batch.fault])
    return BatchVerdict(batch, list(_take(services, batch.messages, caller)))


def _take(services: Services, messages: Iterable[bytes], caller: Principal) -> Iterator[Verdict]:
    site = site_in_force(services)
    read: list[tuple[Message, list[Item]]] = []
    waiting: list[Item] = []

    def flush() -> list[Verdict]:
        deliver(services, waiting, site, format="hl7", caller=caller)
        verdicts = [_verdict(message, items, site) for message, items in read]
        read.clear()
        waiting.clear()
        return verdicts

    for data in messages:
        try:
            message = parse_message(data)
        except InputError as error:
            yield from flush()
            yield _reject(services, None, Fault("MSH", str(error), "unreadable"))
            continue
        if message.type != "ACK" and (fault := rejection(message)):
            yield from flush()
            original_mode = site.sender(message.sender).original_acknowledgements
            yield replace(_reject(services, message, fault), original_mode=original_mode)
            continue
        items = [] if message.type == "ACK" else read_message(message, site, utc_now())
        # Within a transaction, events take effect before results, and coma scores are summed.
        is_alone = message.type == "ADT" or any(item.gcs_parts for item in items)
        if is_alone or len(waiting) > _ITEMS_AT_ONCE:
            yield from flush()
        read.append((replace(message, segments=message.segments[:3]), items))
        waiting += items
        if is_alone:
            yield from flush()
    yield from flush()


def _verdict(message: Message, items: Sequence[Item], site: Site) -> Verdict:
    sender = site.sender(message.sender)
    faults = [
        Fault(item.where, reason, "missing" if ": missing" in reason else "value")
        for item in items
        for reason in item.refusals
    ]
    verdict = Verdict(message, "A", faults, sender.original_acknowledgements, _remark(items))
    return replace(verdict, result="E") if faults and not sender.accept_refusals else verdict


def _remark(items: Sequence[Item]) -> str:
    """What a sender would not guess from a positive ACK."""
    telling = sorted(items, key=lambda item: not (item.notices or item.gaps))
    causes = [cause for item in telling for cause in (*item.skipped, *item.notes)]
    if not any(item.is_stored and not item.notes for item in items):
        return f"Nothing stored: {causes[0] if causes else 'the message holds no result'}"
    notable = (item for item in items if item.notices or item.where == "PID")
    left_out = [cause for item in notable for cause in item.skipped]
    return f"Left out: {left_out[0]}" if left_out else ""


def _reject(services: Services, message: Message | None, fault: Fault) -> Verdict:
    metrics.count_ingest("hl7", accepted=0, duplicates=0, rejected=1)
    found = problems.refusal(fault.reason, message.sender if message else "")
    problems.count_problems(services, "hl7", others=[found])
    return Verdict(message and replace(message, segments=message.segments[:3]), "R", [fault])
