"""Records from OBX segments, whether a laboratory's or a monitor's."""

from collections import Counter
from dataclasses import dataclass, field
from datetime import timedelta
from functools import cached_property

from app.feeds.codes import Code, system_name
from app.feeds.hl7.envelope import Envelope
from app.feeds.hl7.events import first
from app.feeds.hl7.message import Segment
from app.feeds.items import Item, ResultName, storable
from app.feeds.measurements import (
    Context,
    Quantity,
    add_value,
    answered,
    find_measure,
    retract_summed_gcs,
)
from app.ingest.records import Rank, Retraction, Version
from model.errors import InputError
from model.readings.measures import Measure, is_arterial
from model.tables.numbers import parse_value
from model.tables.times import Placed

# OBX-11, HL7 table 0085.
_WITHDRAWN = ("D", "W", "X")
_NOT_YET = ("I", "N", "O")
_RANKS = {
    **dict.fromkeys(["P", "R", "S"], Rank.PRELIMINARY),
    **dict.fromkeys(["F", "V", "U", "B", ""], Rank.FINAL),
    **dict.fromkeys(["C", "A", *_WITHDRAWN], Rank.CORRECTED),
}
# OBX-8 from a device: invalid, not available, calibrating, or not from a patient at all.
_NOT_A_READING = {"INV", "NAV", "CAL", "DEMO", "TEST"}
_PLACEHOLDER_BELOW = -98


@dataclass
class _Order:
    """An OBR and what follows it. Results in an ADT have an order with no segments of its own."""

    request: Segment | None
    specimens: list[Segment] = field(default_factory=list)
    results: list[tuple[int, Segment]] = field(default_factory=list)
    by_sub_id: dict[str, Segment] = field(default_factory=dict)

    @cached_property
    def number(self) -> str:
        return (self.request.get(3) or self.request.get(2)) if self.request else ""

    @cached_property
    def arterial(self) -> bool | None:
        stated = [specimen.raw(4)[:200] for specimen in self.specimens[:10]]
        return is_arterial(" ".join(stated) or (self.request.raw(15)[:200] if self.request else ""))


def read_results(segments: list[Segment], envelope: Envelope, offset: int = 0) -> list[Item]:
    """One item for each OBX of one patient. `offset` counts the message's earlier ones."""
    orders = [_Order(None)]
    for segment in segments:
        if segment.name == "OBR":
            orders.append(_Order(segment))
        elif segment.name == "SPM":
            orders[-1].specimens.append(segment)
        elif segment.name == "OBX":
            offset += 1
            orders[-1].results.append((offset, segment))
            if segment.get(14):
                orders[-1].by_sub_id.setdefault(segment.get(4), segment)
    items = []
    seen = Counter[tuple[str, Rank]]()
    try:
        patient: str | InputError = envelope.patient(first(segments, "PID")).get()
    except InputError as error:
        patient = error
    for order in orders:
        for position, segment in order.results:
            items.append(Item(f"OBX^{position}", envelope.source))
            try:
                _Result(segment, order, patient, envelope, items[-1], seen).read()
            except InputError as error:
                items[-1].refuse(error)
    return items


@dataclass
class _Result:
    obx: Segment
    order: _Order
    patient: str | InputError
    envelope: Envelope
    item: Item
    seen: Counter[tuple[str, Rank]]

    def __post_init__(self) -> None:
        name = self.obx.repeats(3)[0]
        triplets = (Code(name.get(n + 2), name.get(n), name.get(n + 1)) for n in (1, 4, 10))
        self._codes = [code for code in triplets if code.code]
        self._status = self.obx.get(11).upper()
        if self.order.request and self.order.request.get(25).upper() == "X":
            self._status = "X"

    def read(self) -> None:
        item, has_value = self.item, self._has_value()
        if not has_value and self._status not in (*_WITHDRAWN, "C"):
            item.skipped.append("no value")
            return
        if has_value and not self._codes:
            raise InputError("OBX-3: has no code")
        measure = find_measure(item, self._codes, self.envelope.site, self.order.arterial)
        if not has_value:
            item.unmapped.clear()
        flags = {flag.get().upper() for flag in self.obx.repeats(8)} & _NOT_A_READING
        if measure is None:
            if has_value and not item.skipped:
                raise InputError("OBX-3: only a panel's code, which has no value")
        elif self._status in _NOT_YET:
            item.skipped.append("not a result yet")
        elif self._status not in _RANKS:
            raise InputError(f"status: OBX-11 {self._status[:20]!r} is not a result status")
        elif self._status in _WITHDRAWN or not has_value:
            self._withdraw(measure)
        elif flags:
            item.skipped.append(f"the device marks the value {min(flags)}")
        else:
            self._add(measure)

    def _patient_id(self) -> str:
        """A missing patient is a fault only in a result that would otherwise be stored."""
        if isinstance(self.patient, InputError):
            raise InputError(str(self.patient))
        return self.patient

    def _has_value(self) -> bool:
        filler = ' "' + self.obx.delimiters.component + self.obx.delimiters.repeat
        return bool(self.obx.raw(5).strip(filler))

    def _add(self, measure: Measure) -> None:
        quantity = self._quantity(measure)
        if quantity.value < _PLACEHOLDER_BELOW and self._is_from_device():
            self.item.skipped.append("a device's placeholder for no reading")
            return
        patient_id, placed = self._patient_id(), self._time()
        period = None
        if measure.signal == "urine_output" and not self.obx.get(14):
            placed, period = self._collection(placed)
        request = self.order.request
        context = Context(
            patient_id=patient_id,
            time=placed.instant,
            available_at=self.envelope.stamp(request, 22) if request else None,
            identity=self._identity(patient_id, placed),
            version=self._version(),
            time_repeated=placed.repeated,
            arterial=self.order.arterial,
            period_hours=period,
        )
        add_value(self.item, measure, quantity, context, self.envelope.site)

    def _withdraw(self, measure: Measure) -> None:
        patient_id = self._patient_id()
        try:
            placed = self._time()
        except InputError:
            if not (self.obx.get(21) or self._has_lasting_name()):
                raise
            placed = None
        version = self._version()._replace(number=None)
        identity = self._identity(patient_id, placed)
        withdrawn = Retraction(patient_id, identity, self.item.source, version, measure.signal)
        self.item.records.append(withdrawn)
        if placed and measure.gcs_part:
            retract_summed_gcs(self.item, patient_id, placed.instant, version)

    def _quantity(self, measure: Measure) -> Quantity:
        value, *repeats = self.obx.repeats(5)
        if any(repeat.raw.strip() for repeat in repeats):
            raise InputError("OBX-5: repeats, and so is not one value")
        parts = [value.get(n) for n in range(1, 5)]
        kind = self.obx.get(2).upper()
        if answer := answered(measure, *parts):
            return answer
        if kind in ("CE", "CWE", "CNE") and measure.gcs_part:
            parts = parts[:1]
        elif kind not in ("NM", "SN", "ST", "TX", "FT", ""):
            raise InputError(f"OBX-2: a value of type {kind[:10]} is not a single number")
        if any(parts[2:]) or (any(parts[1:]) and parts[0] not in ("", "=", "<", "<=", ">", ">=")):
            raise InputError("OBX-5: a range, a ratio or an inequality is not one value")
        number, comparator = parse_value("".join(parts), field="OBX-5")
        units = [self.obx.get(6, component) for component in (1, 2, 4, 5)]
        # Senders seldom escape the caret of 10^9/L.
        if units[0].lstrip("xX×* ") == "10":
            units.insert(0, f"10*{units[1]}")
        return Quantity(number, comparator, units)

    def _time(self) -> Placed:
        """OBX-14, else that of the enclosing device or channel, else the order's or specimen's."""
        steps = self.obx.get(4).split(".")[:8]
        places = [(self.obx, 14)]
        for depth in range(len(steps) - 1, 0, -1):
            for padding in range(len(steps) - depth + 1):
                if group := self.order.by_sub_id.get(".".join(steps[:depth] + ["0"] * padding)):
                    places.append((group, 14))
        places += [(self.order.request, 7)] if self.order.request else []
        places += [(specimen, 17) for specimen in self.order.specimens[:1]]
        for segment, number in places:
            if placed := self.envelope.time(segment, number):
                return placed
        raise InputError("OBX-14: missing, and neither OBR-7 nor SPM-17 gives the time")

    def _collection(self, start: Placed) -> tuple[Placed, float | None]:
        """Urine collected from OBR-7 to OBR-8 is placed at the end."""
        end = self.order.request and self.envelope.time(self.order.request, 8)
        if not end or end.instant <= start.instant:
            return start, None
        return end, (end.instant - start.instant) / timedelta(hours=1)

    def _version(self) -> Version:
        """MSH-7 is renewed on each resend, so without OBR-22 the status has to count first."""
        rank, request = _RANKS[self._status], self.order.request
        if request and (reported := self.envelope.stamp(request, 22)):
            return Version(None, reported, rank)
        return Version(int(rank), self.envelope.sent_at, rank)

    def _is_from_device(self) -> bool:
        return self._status == "R" or any(system_name(c.system) == "mdc" for c in self._codes)

    def _has_lasting_name(self) -> bool:
        return bool(self.order.number) and not self._is_from_device()

    def _identity(self, patient_id: str, placed: Placed | None) -> str:
        """The time is part of it, since many senders keep one order number for a whole stay."""
        if stated := self.obx.get(21):
            return storable(stated)
        name = f"{self.order.number}/{self._codes[0].code}/{self.obx.get(4)}"
        time = placed.instant if placed else None
        moment = f"@{time.isoformat()}" if time else ""
        # Two lines or two drains can be charted under one code at one time.
        occurrence = (name + moment, _RANKS[self._status])
        self.seen[occurrence] += 1
        if self.seen[occurrence] > 1:
            name += f"#{self.seen[occurrence]}"
        identity, version = storable(name + moment), self._version()
        if self._has_lasting_name():
            amends = version.rank == Rank.CORRECTED
            self.item.names.append(ResultName(patient_id, name, identity, time, version, amends))
        return identity
