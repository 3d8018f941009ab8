"""The site, specimen and panel of an Observation, wherever in the request they are stated."""

from collections.abc import Sequence
from contextlib import suppress

from app.feeds.fhir.elements import Element, child, children, terms, text
from app.feeds.fhir.entries import Entry
from app.feeds.fhir.references import Resolver
from app.feeds.identification import Surroundings
from model.errors import InputError
from model.readings.terms import Term

_MEMBERS = {"Observation": "hasMember", "DiagnosticReport": "result"}
_TERMS_KEPT = 20


class Surveyor:
    def __init__(self, entries: Sequence[Entry], resolver: Resolver) -> None:
        self._resolver = resolver
        self._over: dict[str, Element] = {}
        self._specimens: dict[int, tuple[Element, list[Term], list[Term]]] = {}
        for entry in entries:
            if (name := _MEMBERS.get(entry.type)) and name in entry.resource:
                with suppress(InputError):
                    for reference in children(entry.resource, name):
                        if member := resolver.find(reference, {}):
                            self._over[member.where] = entry.resource

    def around(self, entry: Entry) -> Surroundings:
        own, over = entry.resource, entry.container or self._over.get(entry.where, {})
        specimens, drawn_from = self._specimen(own if own.get("specimen") else over)
        sites = _named(own, "bodySite") or _named(over, "bodySite") or drawn_from
        return Surroundings(sites, specimens, order=_named(over, "code"))

    def _specimen(self, owner: Element) -> tuple[list[Term], list[Term]]:
        """What it is, and where it was drawn. A report on several does not say which is whose."""
        references = children(owner, "specimen")
        if len(references) != 1:
            return [], []
        kinds, sites = [], []
        if found := self._resolver.find(references[0], owner):
            specimen = found.resource
            # The resource is kept too, so that its id() is never another's.
            if id(specimen) not in self._specimens:
                kinds = _named(specimen, "type")
                sites = _named(child(specimen, "collection"), "bodySite")
                if any(
                    role.code.upper() not in ("P", "R") for role in _named(specimen, "role")[:1]
                ):
                    kinds = [Term("", "control", _named(specimen, "role")[0].code)]
                self._specimens[id(specimen)] = specimen, kinds, sites
            _, kinds, sites = self._specimens[id(specimen)]
        display = text(references[0], "display")
        return kinds or ([Term("", "", display)] if display else []), sites


def _named(element: Element, name: str) -> list[Term]:
    if stated := text(element, name):
        return [Term("", stated)]
    found = (term for concept in children(element, name)[:_TERMS_KEPT] for term in terms(concept))
    return list(found)[:_TERMS_KEPT]
