"""Records from an Observation resource and its components."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property

from app.feeds.fhir.elements import Element, child, children, codings, instant, stamp, text
from app.feeds.fhir.entries import Entry
from app.feeds.fhir.references import Resolver, identifiers
from app.feeds.items import Item, ResultName, digest, storable
from app.feeds.measurements import (
    Context,
    Quantity,
    add_value,
    answered,
    find_measure,
    retract_summed_gcs,
)
from app.feeds.site import Site
from app.ingest.records import BOUNDS, Observation, Rank, Retraction, Version
from model.errors import InputError
from model.readings.measures import Measure
from model.tables.numbers import parse_value
from model.tables.times import Placed

_WITHDRAWN = ("entered-in-error", "cancelled")
_RANKS = {
    **dict.fromkeys(["registered", "preliminary"], Rank.PRELIMINARY),
    **dict.fromkeys(["final", "unknown", ""], Rank.FINAL),
    **dict.fromkeys(["amended", "corrected", *_WITHDRAWN], Rank.CORRECTED),
}


def source_of(resource: Element) -> str:
    """Servers append the id of each request to `meta.source`, after a #."""
    stated = text(child(resource, "meta"), "source").partition("#")[0]
    return storable(f"fhir {stated}".strip())


def identity_of(entry: Entry) -> str:
    """The sender's id. Without one, the same content always gets the same id."""
    if entry.id:
        return storable(entry.id)
    volatile = ("status", "meta", "issued", "text", "note")
    return digest(sorted(pair for pair in entry.resource.items() if pair[0] not in volatile))


@dataclass
class ObservationReader:
    entry: Entry
    item: Item
    resolver: Resolver
    site: Site
    now: datetime

    def __post_init__(self) -> None:
        self._resource = self.entry.resource
        self._zone = self.site.zone(self.item.source)
        self._status = text(self._resource, "status").lower()
        self._identity = identity_of(self.entry)

    def read(self) -> None:
        resource, item = self._resource, self.item
        if self._status not in _RANKS:
            raise InputError(f"status: {self._status[:40]!r} is not a status of an Observation")
        if resource.get("modifierExtension"):
            raise InputError("modifierExtension: may change the meaning, and is not understood")
        if resource.get("focus"):
            item.skipped.append("its focus is someone or something other than the patient")
            return
        parts = self._measured_parts()
        if self._status in _WITHDRAWN:
            if parts or not item.unmapped:
                self._withdraw(parts)
        elif parts:
            self._read_values(parts)
        elif not item.records and not item.skipped:
            item.skipped.append("a panel with no values of its own")

    def _measured_parts(self) -> list[tuple[Measure, Element]]:
        """The resource itself and its components, as far as their codes are mapped."""
        parts = []
        for element in (self._resource, *children(self._resource, "component")):
            codes, told = codings(child(element, "code")), len(self.item.skipped)
            try:
                if measure := find_measure(self.item, codes, self.site, self._arterial):
                    parts.append((measure, element))
                elif _value_name(element) and len(self.item.skipped) == told:
                    cause = "only a panel's, which has no value" if codes else "has no coding"
                    raise InputError(f"code: {cause}")
            except InputError as error:
                if self._status not in _WITHDRAWN:
                    self.item.refuse(error)
        return parts

    def _withdraw(self, parts: list[tuple[Measure, Element]]) -> None:
        has_subject = self._resource.get("subject") or self._resource.get("encounter")
        patient_id, version = self._patient() if has_subject else None, self._version()
        self.item.records.append(Retraction(patient_id, self._identity, self.item.source, version))
        if patient_id is None:
            return
        try:
            time = self._effective("")[0].instant
        except InputError:
            time = None
        self._name(patient_id, time)
        if time and any(measure.gcs_part for measure, _ in parts):
            retract_summed_gcs(self.item, patient_id, time, version)

    def _read_values(self, parts: list[tuple[Measure, Element]]) -> None:
        item, version = self.item, self._version()
        valued = {measure.signal for measure, element in parts if _value_name(element)}
        for signal in dict.fromkeys(m.signal for m, _ in parts if m.signal not in valued):
            if version.rank == Rank.CORRECTED:
                withdrawn = Retraction(
                    self._patient(), self._identity, item.source, version, signal
                )
                item.records.append(withdrawn)
            else:
                item.skipped.append(f"no value for {signal}")
        if not valued:
            return
        context = self._context(parts[0][0].signal)
        self._name(context.patient_id, context.time)
        has_total = any(m.signal == "gcs" and not m.gcs_part and _value_name(e) for m, e in parts)
        for measure, element in parts:
            if _value_name(element) and not (has_total and measure.gcs_part):
                try:
                    add_value(item, measure, _quantity(element, measure), context, self.site)
                    self._check_not_repeated()
                except InputError as error:
                    item.refuse(error)

    def _check_not_repeated(self) -> None:
        """Under one identity, a second value of a signal would pass for a correction."""
        values = [record for record in self.item.records if isinstance(record, Observation)]
        if any(v.signal == values[-1].signal and v.value != values[-1].value for v in values):
            self.item.records.remove(values[-1])
            raise InputError(f"component: a second, different value of {values[-1].signal}")

    def _context(self, signal: str) -> Context:
        patient_id = self._patient()
        placed, start, end = self._effective(signal)
        issued = stamp(self._resource, "issued", self._zone, self.now)
        ended = end if end and placed.instant < end <= self.now else None
        period = (end - start) / timedelta(hours=1) if start and end else None
        return Context(
            patient_id=patient_id,
            time=placed.instant,
            available_at=issued or ended,
            identity=self._identity,
            version=self._version(),
            time_repeated=placed.repeated,
            arterial=self._arterial,
            period_hours=period,
        )

    def _effective(self, signal: str) -> tuple[Placed, datetime | None, datetime | None]:
        """The value's time, and its period. Urine is placed at the end of its collection."""
        sent = stamp(self._resource, "issued", self._zone, self.now) or self.now
        for name in ("effectiveDateTime", "effectiveInstant"):
            if placed := instant(self._resource, name, self._zone, sent):
                return placed, None, None
        period = child(self._resource, "effectivePeriod")
        start, end = (
            instant(period, name, self._zone, sent, f"effectivePeriod.{name}")
            for name in ("start", "end")
        )
        placed = (end or start) if signal == "urine_output" else (start or end)
        if placed is None:
            raise InputError(
                "effectiveDateTime: missing, as are effectiveInstant and effectivePeriod"
            )
        if start and end and end.instant < start.instant:
            raise InputError("effectivePeriod: ends before it starts")
        return placed, start.instant if start else None, end.instant if end else None

    def _patient(self) -> str:
        resource = self._resource
        encounter = self.resolver.find(child(resource, "encounter"), resource)
        if encounter and not resource.get("subject"):
            return self.resolver.patient(child(encounter.resource, "subject"), resource)
        return self.resolver.patient(child(resource, "subject"), resource)

    def _version(self) -> Version:
        meta = child(self._resource, "meta")
        number = text(meta, "versionId")
        stamps = (
            stamp(meta, "lastUpdated", self._zone, self.now),
            stamp(self._resource, "issued", self._zone, self.now),
        )
        is_number = number.isascii() and number.isdigit() and len(number) < 19
        issued = max(filter(None, stamps), default=None)
        return Version(int(number) if is_number else None, issued, _RANKS[self._status])

    def _name(self, patient_id: str, time: datetime | None) -> None:
        """An identifier may be an order's, shared by several tests, so the code goes with it."""
        codes = sorted(code.code for code in codings(child(self._resource, "code")))
        shared = [digest(identifier, codes) for identifier in identifiers(self._resource)[:5]]
        version = self._version()
        amends = version.rank == Rank.CORRECTED
        self.item.names = [
            ResultName(patient_id, name, self._identity, time, version, amends)
            for name in ([self._identity] if amends or shared else []) + shared
        ]

    @cached_property
    def _arterial(self) -> bool | None:
        reference = child(self._resource, "specimen")
        return self.resolver.is_arterial(reference, self._resource) if reference else None


def _value_name(element: Element) -> str | None:
    if quantity := child(element, "valueQuantity"):
        return None if quantity.get("value") in (None, "") else "valueQuantity"
    stated = (name for name in element if name.startswith("value"))
    return next((name for name in stated if element[name] not in (None, "", {})), None)


def _quantity(element: Element, measure: Measure) -> Quantity:
    name = _value_name(element) or ""
    concept = child(element, "valueCodeableConcept")
    words = [code.code for code in codings(concept)] + [text(concept, "text"), text(element, name)]
    if answer := answered(measure, *words):
        return answer
    quantity = child(element, "valueQuantity")
    number = quantity["value"] if quantity else element[name]
    is_scalar = name in ("valueQuantity", "valueInteger", "valueDecimal", "valueString")
    if not is_scalar or type(number) not in (int, float, str):
        raise InputError(f"{name[:40]}: not a single number, which {measure.signal} must be")
    value, comparator = parse_value(str(number), field=name)
    comparator = text(quantity, "comparator") or comparator
    if comparator not in BOUNDS:
        raise InputError("valueQuantity.comparator: must be <, <=, >= or >")
    return Quantity(value, comparator, (text(quantity, "code"), text(quantity, "unit")))
