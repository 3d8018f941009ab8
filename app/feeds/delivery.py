"""Storing the items of a FHIR or HL7 v2 request, and telling each what became of it."""

from collections.abc import Sequence

from app.access.principal import Principal
from app.feeds import problems
from app.feeds.held import hold
from app.feeds.items import Item
from app.feeds.measurements import sum_gcs_parts
from app.feeds.names import link_versions, save_links
from app.feeds.site import Site
from app.ingest.pipeline import ingest
from app.services import Services


def deliver(
    services: Services,
    items: Sequence[Item],
    site: Site,
    *,
    format: str,
    caller: Principal | None,
    atomic: bool = False,
) -> None:
    """Whatever an item then reports as stored is committed, and what lacks a mapping is held."""
    sum_gcs_parts(items)
    audited = store_items(services, items, format=format, caller=caller, atomic=atomic)
    if not (atomic and any(item.refusals for item in items)):
        excerpts = (item.excerpt for item in items if item.excerpt)
        hold(services, site.held, format, excerpts, caller, audited)
    found = [problems.unmapped(code, item.source) for item in items for code in item.unmapped]
    found += [
        problems.refusal(reason, item.source)
        for item in items
        for reason in (*item.refusals, *item.notices)
    ]
    problems.count_problems(services, format, others=found)


def store_items(
    services: Services,
    items: Sequence[Item],
    *,
    format: str,
    caller: Principal | None,
    atomic: bool = False,
) -> set[str]:
    """Returns the patients who were entered in the audit trail."""
    links = []
    if named := [item for item in items if item.names and item.records]:
        with services.autocommit.connect() as connection:
            links = link_versions(connection, named)
    owners = [item for item in items for _ in item.records]
    if not (records := [record for item in items for record in item.records]):
        return set()
    receipt = ingest(services, records, format=format, atomic=atomic, caller=caller)
    for position, (item, status) in enumerate(zip(owners, receipt.statuses, strict=True)):
        item.statuses.append(status)
        if position in receipt.reasons:
            item.refusals.append(receipt.reasons[position])
        elif (note := receipt.notes.get(position)) and note not in item.notes:
            item.notes.append(note)
    links += [(item, link) for item in items for link in item.links]
    # A crash here leaves the request unanswered, and its resending saves these.
    if stored_links := [link for item, link in links if item.is_stored]:
        with services.engine.begin() as connection:
            save_links(connection, stored_links)
    return receipt.patient_ids
