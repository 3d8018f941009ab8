"""Recognising a new version of a result that arrives under another identity.

An order number or a business identifier often names one result, but some senders reuse one for a
whole stay. So a name links two messages only while it has been seen on a single result, and only
where the second reads as a version of the first. Anything else stays a result of its own.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace

from sqlalchemy import Connection, Text, any_, literal, select
from sqlalchemy.dialects.postgresql import ARRAY, insert

from app.feeds.items import Item, Link, ResultName, digest
from app.ingest.records import Observation, Rank, Retraction
from app.store.tables.core import patients
from app.store.tables.feeds import result_names


def load_links(connection: Connection, names: Iterable[str]) -> defaultdict[str, list[Link]]:
    links: defaultdict[str, list[Link]] = defaultdict(list)
    wanted = result_names.c.name == any_(literal(list(names), ARRAY(Text)))
    for row in connection.execute(select(result_names).where(wanted)):
        links[row.name].append(Link(**row._mapping))
    return links


def save_links(connection: Connection, links: Sequence[Link]) -> None:
    """Leaves out those of a patient who has been erased since the results were stored."""
    named = patients.c.id == any_(literal([link.patient_id for link in links], ARRAY(Text)))
    held = select(patients.c.id).where(named).order_by(patients.c.key)
    present = set(connection.scalars(held.with_for_update(read=True, key_share=True)))
    latest = {(k.name, k.identity): vars(k) for k in links if k.patient_id in present}
    if not latest:
        return
    statement = insert(result_names)
    newer = {name: statement.excluded[name] for name in ("time", "issued", "rank")}
    upsert = statement.on_conflict_do_update(index_elements=["name", "identity"], set_=newer)
    connection.execute(upsert, [latest[key] for key in sorted(latest)])


def link_versions(connection: Connection, items: Sequence[Item]) -> list[tuple[Item, Link]]:
    """Give each new version its result's first identity. Returns the links to save once stored."""
    known = load_links(connection, (_key(item, name) for item in items for name in item.names))
    learned: list[tuple[Item, Link]] = []
    for item in items:
        candidates = [(name, known[_key(item, name)]) for name in item.names]
        earlier = (links[0] for name, links in candidates if _continues(name, links))
        first = next(earlier, None)
        for name, links in candidates:
            identity = first.identity if first else name.identity
            link = Link(_key(item, name), identity, name.patient_id, name.time, *name.version[1:])
            if _learn(links, link, is_own=name.name == identity):
                learned.append((item, link))
        if first and first.identity != item.names[0].identity:
            _rename(item, item.names[0].identity, first.identity)
    return learned


def _key(item: Item, name: ResultName) -> str:
    return digest(item.source, name.patient_id, name.name)


def _continues(name: ResultName, links: list[Link]) -> bool:
    if len(links) != 1:
        return False
    known, (_, issued, rank) = links[0], name.version
    if name.amends or name.name == name.identity or known.time == name.time:
        return True
    is_late_original = bool(issued and known.issued and issued < known.issued and rank < known.rank)
    return is_late_original or known.rank == Rank.PRELIMINARY < rank


def _learn(links: list[Link], link: Link, is_own: bool) -> bool:
    """Two links prove that a name is shared, so a third is never kept."""
    if len(links) == 1 and links[0].identity == link.identity:
        if link.rank <= links[0].rank:
            return False
        links[0] = link
        return True
    if is_own or len(links) > 1:
        return False
    links.append(link)
    return True


def _rename(item: Item, identity: str, first_identity: str) -> None:
    for position, record in enumerate(item.records):
        if isinstance(record, Observation | Retraction) and record.identity == identity:
            version = record.version
            # A FHIR resource with a new id counts its versions from one again.
            if any(name.name == name.identity for name in item.names):
                version = version._replace(number=None)
            item.records[position] = replace(record, identity=first_identity, version=version)
