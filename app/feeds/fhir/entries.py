"""The resources in a request: one, a Bundle of them, or one on each line."""

import re
from dataclasses import dataclass, field, replace
from http import HTTPStatus

from app.feeds.fhir.elements import Element, child, text
from model.errors import InputError, TooLargeError
from model.tables.text import decode_text, parse_json

TAKEN = ("Observation", "Patient", "Encounter")
MAX_ENTRIES = 20_000
# Counted before parsing, as empty objects take many times their bytes in memory.
MAX_OBJECTS = 1_500_000


@dataclass(frozen=True)
class Entry:
    """`where` is how a reply points at it. `problem` says why it could not be read at all.

    `condition` is the search of a conditional request. Once settled, `wanted` is the identifier
    that it asks for, and `exists` whether a resource has it.
    """

    where: str
    resource: Element = field(default_factory=dict)
    full_url: str = ""
    method: str = ""
    url: str = ""
    problem: str = ""
    status: HTTPStatus = HTTPStatus.UNPROCESSABLE_ENTITY
    is_create: bool = False
    container: Element = field(default_factory=dict)
    condition: str | None = None
    wanted: tuple[str, str] | None = None
    exists: bool = False

    @property
    def type(self) -> str:
        return text(self.resource, "resourceType")

    @property
    def target(self) -> tuple[str, str]:
        """The type and id in the request's URL, if it has that form."""
        return type_and_id(self.url) or ("", "")

    @property
    def id(self) -> str:
        """The sender's id for the resource, wherever it gave one."""
        addresses = (self.target, type_and_id(self.full_url) or ("", ""))
        stated = (name for kind, name in addresses if kind == self.type)
        return text(self.resource, "id") or next(stated, "")


@dataclass(frozen=True)
class Document:
    """`kind` is a Bundle's type, `ndjson`, or `resource`."""

    kind: str
    entries: list[Entry]


def type_and_id(reference: str) -> tuple[str, str] | None:
    """From a relative, absolute or versioned reference."""
    steps = reference.rstrip("/").split("/")
    if len(steps) >= 4 and steps[-2] == "_history":
        steps = steps[:-2]
    if len(steps) < 2 or "?" in reference or not re.fullmatch(r"[A-Z][A-Za-z]+", steps[-2]):
        return None
    return steps[-2], steps[-1]


def read_document(body: bytes, *, ndjson: bool = False) -> Document:
    content = decode_text(body, "utf-8").strip()
    if content.startswith("<"):
        raise InputError("the body is XML, and only FHIR's JSON form is read")
    if content.count("{") + content.count("[") > MAX_OBJECTS:
        raise TooLargeError(f"more than {MAX_OBJECTS:,} JSON objects: send them in parts")
    if ndjson or _has_a_resource_a_line(content):
        return Document("ndjson", _lines(content))
    resource = parse_json(content)
    if not isinstance(resource, dict) or not text(resource, "resourceType"):
        raise InputError("resourceType: missing; send one resource, a Bundle or NDJSON")
    if text(resource, "resourceType") != "Bundle":
        return Document("resource", [Entry(text(resource, "resourceType")[:80], resource)])
    entries = resource.get("entry") or []
    if not isinstance(entries, list):
        raise InputError("Bundle.entry: must be a list")
    _check_count(len(entries))
    return Document(text(resource, "type"), [_entry(i, each) for i, each in enumerate(entries)])


def _has_a_resource_a_line(content: str) -> bool:
    """Clients that know no better send NDJSON as JSON."""
    first, _, rest = content.partition("\n" if "\n" in content else "\r")
    return first.rstrip().endswith("}") and rest.lstrip().startswith("{")


def _lines(content: str) -> list[Entry]:
    lines = [
        line.strip(" \t\r\ufeff")
        for line in re.split(r"\r\n|\r|\n", content, maxsplit=4 * MAX_ENTRIES)
    ]
    _check_count(len(lines) if len(lines) > 4 * MAX_ENTRIES else sum(map(bool, lines)))
    return [_line(f"line {number}", line) for number, line in enumerate(lines, 1) if line]


def _line(where: str, line: str) -> Entry:
    try:
        resource = parse_json(line)
    except InputError as error:
        return Entry(where, problem=str(error).replace("line 1, ", ""))
    if not isinstance(resource, dict):
        return Entry(where, problem="not a JSON object")
    return Entry(where, resource)


def _entry(position: int, entry: object) -> Entry:
    where = f"Bundle.entry[{position}]"
    if not isinstance(entry, dict):
        return Entry(where, problem="not a JSON object")
    request = child(entry, "request")
    method, url = text(request, "method").upper(), text(request, "url")
    found = Entry(where, child(entry, "resource"), text(entry, "fullUrl"))
    return requested(found, method, url, text(request, "ifNoneExist"))


def requested(entry: Entry, method: str, url: str, if_none_exist: str = "") -> Entry:
    condition = if_none_exist or None if method == "POST" else None
    if method == "PUT" and "?" in url:
        path, _, query = url.partition("?")
        url, condition = (path, None) if type_and_id(path) else (url, query)
    return replace(entry, method=method, url=url, is_create=method == "POST", condition=condition)


def _check_count(count: int) -> None:
    if count > MAX_ENTRIES:
        raise TooLargeError(f"more than {MAX_ENTRIES:,} resources: send them in parts")
