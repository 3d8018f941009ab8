"""Which patient, or which other resource, a reference means."""

from collections.abc import Callable, Sequence
from typing import NamedTuple
from urllib.parse import parse_qsl

from app.feeds.fhir.elements import Element, child, children, codings, text
from app.feeds.fhir.entries import Entry, type_and_id
from app.feeds.site import Site
from model.errors import InputError
from model.tables.numbers import is_missing_id


class Identifier(NamedTuple):
    system: str
    value: str


def identifiers(resource: Element, of_type: str | None = None) -> list[Identifier]:
    """The official ones first."""
    found = sorted(children(resource, "identifier"), key=lambda i: text(i, "use") != "official")
    return [
        Identifier(text(each, "system"), text(each, "value"))
        for each in found
        if not is_missing_id(text(each, "value")) and text(each, "use") != "old"
        if of_type is None or of_type in (code.code for code in codings(child(each, "type")))
    ]


def patient_id_for(fhir_id: str, site: Site) -> str:
    """Where patients go by their record numbers, a FHIR id must not be mistaken for one."""
    return f"Patient/{fhir_id}" if site.patients.fhir_system else fhir_id


def own_patient_id(entry: Entry, site: Site) -> str:
    """The id that a Patient resource is filed under."""
    known = identifiers(entry.resource)
    for system, value in known:
        if system == site.patients.fhir_system:
            return value
    if entry.id:
        return patient_id_for(entry.id, site)
    if not site.patients.fhir_system and known:
        return (identifiers(entry.resource, "MR") or known)[0].value
    if entry.full_url.startswith(("urn:uuid:", "urn:oid:")):
        return patient_id_for(entry.full_url.split(":", 2)[2], site)
    raise InputError("Patient: has neither an id nor a usable identifier")


class Resolver:
    """Looks in the resource itself, then in its request, then at Patients sent earlier."""

    def __init__(
        self, entries: Sequence[Entry], site: Site, recall: Callable[[Identifier], list[str]]
    ) -> None:
        self._site = site
        self._recall = recall
        self._by_url = {entry.full_url: entry for entry in entries if entry.full_url}
        self._by_id = {(entry.type, entry.id): entry for entry in entries if entry.id}
        self._patient_ids: dict[str, str] = {}
        self._holders: dict[Identifier, set[str]] = {}
        for entry in entries:
            if entry.type == "Patient":
                self._index(entry)

    def find(self, reference: Element, owner: Element) -> Entry | None:
        """The resource that a reference points to, if it came along."""
        target = text(reference, "reference")
        if target.startswith("#"):
            for each in children(owner, "contained"):
                if text(each, "id").lstrip("#") == target[1:]:
                    # Its id means nothing outside its container.
                    return Entry("contained", {**each, "id": None})
            return None
        return self._by_url.get(target) or self._by_id.get(type_and_id(target) or ("", ""))

    def patient(self, reference: Element, owner: Element, field: str = "subject") -> str:
        target, named = text(reference, "reference"), child(reference, "identifier")
        if entry := self.find(reference, owner):
            if entry.type != "Patient":
                raise InputError(f"{field}: refers to {entry.type[:40]!r}, not to a Patient")
            return self._patient_ids.get(entry.where) or own_patient_id(entry, self._site)
        kind, fhir_id = type_and_id(target) or (text(reference, "type").rpartition("/")[2], "")
        if kind not in ("", "Patient"):
            raise InputError(f"{field}: refers to {kind[:40]!r}, not to a Patient")
        if fhir_id:
            return patient_id_for(fhir_id, self._site)
        if found := _conditional(target):
            return self.patient_with(found, field)
        if text(named, "value"):
            return self.patient_with(Identifier(text(named, "system"), text(named, "value")), field)
        if not target:
            raise InputError(f"{field}: missing")
        raise InputError(f"{field}: {target[:80]!r} does not resolve to a Patient")

    def patient_with(self, identifier: Identifier, field: str) -> str:
        authority = self._site.patients.fhir_system
        if identifier.system == authority:
            return identifier.value
        if identifier not in self._holders:
            self._holders[identifier] = set(self._recall(identifier))
        holders = self._holders[identifier]
        if len(holders) > 1:
            raise InputError(f"{field}: several patients have this identifier")
        if not holders and authority:
            raise InputError(
                f"{field}: no known patient has this identifier, and its system is not the site's"
            )
        return next(iter(holders), identifier.value)

    def _index(self, entry: Entry) -> None:
        try:
            patient_id = self._patient_ids[entry.where] = own_patient_id(entry, self._site)
            for identifier in identifiers(entry.resource):
                for key in (identifier, identifier._replace(system="")):
                    self._holders.setdefault(key, set()).add(patient_id)
        except InputError:
            pass  # The Patient's own entry is refused for it.


class KnownPatient(Resolver):
    """For a resource that is read again, without the others that told whose it is."""

    def __init__(self, entries: Sequence[Entry], site: Site, patient_id: str) -> None:
        super().__init__(entries, site, lambda _: [])
        self._patient_id = patient_id

    def patient(self, reference: Element, owner: Element, field: str = "subject") -> str:
        return self._patient_id


def token(search_value: str) -> Identifier:
    """A search parameter's `system|value`."""
    system, _, value = search_value.rpartition("|")
    return Identifier(system, value)


def _conditional(reference: str) -> Identifier | None:
    kind, _, query = reference.partition("?")
    if kind.rpartition("/")[2] != "Patient" or "&" in query:
        return None
    found = token(dict(parse_qsl(query.replace("+", "%2B"))).get("identifier", ""))
    return found if found.value else None
