"""What a FHIR sender is told: a response Bundle, an OperationOutcome, or its own resource."""

from collections import Counter
from collections.abc import Mapping, Sequence
from http import HTTPStatus
from typing import Any
from urllib.parse import quote

import orjson
from fastapi import Response

from app.feeds.fhir.entries import Document, Entry
from app.feeds.items import Item, storable
from app.ingest.records import Observation, Status

FHIR_JSON = "application/fhir+json"
Resource = dict[str, Any]

_COUNTED = {Status.CREATED: "stored", Status.CHANGED: "changed", Status.DUPLICATE: "already known"}


def fhir_reply(
    resource: Mapping[str, Any], status: int = 200, headers: Mapping[str, str] | None = None
) -> Response:
    return Response(orjson.dumps(resource), status, headers, FHIR_JSON)


def answer(document: Document, groups: Sequence[Sequence[Item]], *, echo: bool) -> Response:
    """`groups` holds the items of each entry. `echo` returns a resource that was taken whole."""
    items = [item for group in groups for item in group]
    is_refused = any(item.refusals for item in items)
    if document.kind == "resource":
        return _single(document.entries[0], items, echo)
    if document.kind == "transaction" and is_refused:
        undone = _issue("error", "processing", "A transaction is all or nothing: none is stored.")
        errors = [issue for issue in _issues(items) if issue["severity"] == "error"]
        status = min(entry.status for entry in document.entries)
        return fhir_reply(_outcome([*errors, undone]), status)
    if document.kind not in ("transaction", "batch"):
        return fhir_reply(_outcome([_summary(groups), *_issues(items)]))
    bundle: Resource = {"resourceType": "Bundle", "type": f"{document.kind}-response"}
    if groups:
        bundle["entry"] = [
            {"response": _response(entry, group)}
            for entry, group in zip(document.entries, groups, strict=True)
        ]
    return fhir_reply(bundle)


def _single(entry: Entry, items: Sequence[Item], echo: bool) -> Response:
    status, issues = _status(entry, items), _issues(items)
    location = _location(entry, items)
    headers = {"Location": f"/fhir/{location}"} if location else None
    if echo and location and not issues and entry.resource:
        try:
            return fhir_reply({**entry.resource, "id": _id(entry, items[0])}, status, headers)
        except orjson.JSONEncodeError:
            pass  # An element that was not read holds something that JSON cannot.
    return fhir_reply(_outcome([*issues, _summary([items])]), status, headers)


def _response(entry: Entry, items: Sequence[Item]) -> Resource:
    status = _status(entry, items)
    response: Resource = {"status": f"{status.value} {status.phrase}"}
    if location := _location(entry, items):
        response["location"] = location
    if issues := _issues(items):
        response["outcome"] = _outcome(issues)
    return response


def _status(entry: Entry, items: Sequence[Item]) -> HTTPStatus:
    """An entry is an error only if nothing in it was usable."""
    if any(Status.CREATED in item.statuses or item.is_new for item in items):
        return HTTPStatus.CREATED
    if any(item.refusals for item in items) and not any(item.is_stored for item in items):
        return entry.status
    return HTTPStatus.OK


def _location(entry: Entry, items: Sequence[Item]) -> str | None:
    if not items[0].resource_id or not (items[0].is_stored or entry.exists):
        return None
    return f"{entry.type}/{quote(_id(entry, items[0]), safe='', errors='replace')}"


def _id(entry: Entry, item: Item) -> str:
    return entry.id if storable(entry.id) == item.resource_id else item.resource_id


def _issues(items: Sequence[Item]) -> list[Resource]:
    issues = []
    for item in items:
        issues += [_issue("error", "value", reason, item.where) for reason in item.refusals]
        kind = (
            ("warning", "code-invalid")
            if item.gaps or item.notices
            else ("information", "informational")
        )
        issues += [
            _issue("information", "informational", f"No effect: {note}", item.where)
            for note in item.notes
        ]
        issues += [_issue(*kind, f"Skipped: {reason}", item.where) for reason in item.skipped]
    return issues


def _summary(groups: Sequence[Sequence[Item]]) -> Resource:
    """Accounts for every entry, and then for every value."""
    entries, values = Counter[str](), Counter[str]()
    for group in groups:
        stored, refused = (
            any(i.is_stored and not i.notes for i in group),
            any(i.refusals for i in group),
        )
        entries["taken" if stored else "refused" if refused else "skipped"] += 1
        for item in group:
            values["refused"] += len(item.refusals)
            for record, status in zip(item.records, item.statuses, strict=True):
                if isinstance(record, Observation) and status in _COUNTED and not item.notes:
                    values[_COUNTED[status]] += 1
    parts = (
        ", ".join(f"{counts[name]} {name}" for name in names)
        for counts, names in (
            (entries, ("taken", "skipped", "refused")),
            (values, (*_COUNTED.values(), "refused")),
        )
    )
    return _issue("information", "informational", "Resources: {}. Values: {}.".format(*parts))


def _issue(severity: str, code: str, text: str, where: str = "") -> Resource:
    if where.startswith("line "):
        text, where = f"{where}: {text}", ""
    issue: Resource = {"severity": severity, "code": code, "diagnostics": _printable(text)}
    return issue | ({"expression": [_printable(where)]} if where else {})


def _printable(text: str) -> str:
    return text if text.isprintable() else "".join(c if c.isprintable() else "?" for c in text)


def _outcome(issues: list[Resource]) -> Resource:
    return {"resourceType": "OperationOutcome", "issue": issues}
