"""Storing the items of a FHIR or HL7 v2 request, and telling each what became of it."""

from collections.abc import Sequence

from app.access.principal import Principal
from app.feeds import problems
from app.feeds.items import Item
from app.feeds.measurements import sum_gcs_parts
from app.feeds.names import link_versions, save_links
from app.ingest.pipeline import ingest
from app.services import Services


def deliver(
    services: Services,
    items: Sequence[Item],
    *,
    format: str,
    caller: Principal | None,
    atomic: bool = False,
) -> None:
    """Whatever an item then reports as stored is committed."""
    sum_gcs_parts(items)
    links = []
    if named := [item for item in items if item.names and item.records]:
        with services.autocommit.connect() as connection:
            links = link_versions(connection, named)
    owners = [item for item in items for _ in item.records]
    records = [record for item in items for record in item.records]
    if records:
        receipt = ingest(services, records, format=format, atomic=atomic, caller=caller)
        for position, (item, status) in enumerate(zip(owners, receipt.statuses, strict=True)):
            item.statuses.append(status)
            if position in receipt.reasons:
                item.refusals.append(receipt.reasons[position])
    # A crash here leaves the request unanswered, and its resending saves these.
    if stored_links := [link for item, link in links if item.is_stored]:
        with services.engine.begin() as connection:
            save_links(connection, stored_links)
    found = [problems.unmapped(code, item.source) for item in items for code in item.unmapped]
    found += [problems.refusal(reason, item.source) for item in items for reason in item.refusals]
    problems.count_problems(services, format, others=found)
