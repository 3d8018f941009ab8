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
        self._samples: dict[str, Surroundings] = {}
        for entry in entries:
            if (name := _MEMBERS.get(entry.type)) and name in entry.resource:
                with suppress(InputError):
                    for reference in children(entry.resource, name):
                        if member := resolver.find(reference, {}):
                            self._over[member.where] = entry.resource

    def around(self, entry: Entry) -> Surroundings:
        own, over = entry.resource, entry.container or self._over.get(entry.where, {})
        sample = self._sample(own if own.get("specimen") else over)
        sites = _named(own, "bodySite") or _named(over, "bodySite") or sample.sites
        return sample._replace(sites=sites, order=_named(over, "code"))

    def _sample(self, owner: Element) -> Surroundings:
        """A report on several specimens does not say which is whose."""
        references, sample = children(owner, "specimen"), Surroundings()
        if len(references) != 1:
            return sample
        if found := self._resolver.find(references[0], owner):
            sample = self._samples.get(found.where) or _described(found.resource)
            if not text(references[0], "reference").startswith("#"):
                self._samples[found.where] = sample
        if not sample.specimens and (display := text(references[0], "display")):
            return sample._replace(specimens=[Term("", "", display)])
        return sample


def _described(specimen: Element) -> Surroundings:
    sites = _named(child(specimen, "collection"), "bodySite")
    return Surroundings(sites, _named(specimen, "type"), roles=_named(specimen, "role")[:1])


def _named(element: Element, name: str) -> list[Term]:
    if stated := text(element, name):
        return [Term("", stated)]
    found = (term for concept in children(element, name)[:_TERMS_KEPT] for term in terms(concept))
    return list(found)[:_TERMS_KEPT]
