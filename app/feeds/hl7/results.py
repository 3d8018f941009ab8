"""Records from OBX segments, whether a laboratory's or a monitor's."""

from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from datetime import timedelta

from app.feeds.codes import standard_key
from app.feeds.hl7.envelope import Envelope
from app.feeds.hl7.events import first
from app.feeds.hl7.message import Segment
from app.feeds.hl7.orders import Order, orders_of, terms
from app.feeds.identification import Surroundings, check_origin, check_role, find_measure
from app.feeds.items import Item, ResultName, storable
from app.feeds.measurements import Context, Quantity, add_value, is_placeholder, retract_summed_gcs
from app.ingest.records import Rank, Retraction, Version
from model.errors import InputError
from model.readings.measures import Measure
from model.readings.origins import is_blood_test
from model.readings.terms import LeftOut, NotUnderstood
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


def read_results(segments: list[Segment], envelope: Envelope, offset: int = 0) -> list[Item]:
    """One item for each OBX of one patient. `offset` counts the message's earlier ones."""
    items = []
    seen = Counter[tuple[str, Rank]]()
    try:
        patient: str | InputError = envelope.patient(first(segments, "PID")).get()
    except InputError as error:
        patient = error
    for order in orders_of(segments, offset):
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
    order: Order
    patient: str | InputError
    envelope: Envelope
    item: Item
    seen: Counter[tuple[str, Rank]]

    def __post_init__(self) -> None:
        self._codes = terms(self.obx, 3)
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
        check_role(item, self.order.roles, self.envelope.site)
        around = Surroundings(specimens=self.order.sample[0])
        measure = find_measure(item, self._codes, around, self.envelope.site)
        # A monitor sends its headings with no value, and the status X.
        is_heading = not has_value and self._status == "X" and self._is_from_device()
        if not has_value:
            item.awaits_mapping = bool(item.gaps) and not is_heading
            item.gaps.clear()
        flags = {flag.get().upper() for flag in self.obx.repeats(8)} & _NOT_A_READING
        if measure is None:
            if has_value and not item.skipped:
                raise InputError("OBX-3: only a panel's code, which has no value")
        elif measure.pair and is_heading:
            item.skipped.append("no value")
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
        around = self.order.around(self.obx, is_blood_test(measure.signal))
        try:
            arterial = check_origin(self.item, measure, self._codes, around, self.envelope.site)
        except LeftOut as error:
            # It keeps its place among results of one name, and may correct what passed for blood.
            with suppress(InputError):
                if _RANKS[self._status] == Rank.CORRECTED and not isinstance(error, NotUnderstood):
                    self._withdraw(measure)
                else:
                    self._identity(self._patient_id(), self._time())
            raise
        quantity = self._quantity(measure)
        if is_placeholder(measure, quantity, self._is_from_device()):
            self.item.skipped.append("a placeholder for no reading")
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
            arterial=arterial,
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
        # One value may have given a whole blood pressure, unless OBX-21 is shared by its parts.
        is_whole = measure.pair or (measure.signal == "systolic_bp" and not self.obx.get(21))
        signal = None if is_whole else measure.signal
        self.item.records.append(
            Retraction(patient_id, identity, self.item.source, version, signal)
        )
        if placed and measure.gcs_part:
            retract_summed_gcs(self.item, patient_id, placed.instant, version)

    def _quantity(self, measure: Measure) -> Quantity:
        value, *repeats = self.obx.repeats(5)
        if any(repeat.raw.strip() for repeat in repeats):
            raise InputError("OBX-5: repeats, and so is not one value")
        parts = [value.get(n) for n in range(1, 5)]
        kind = self.obx.get(2).upper()
        if measure.answer(*parts) is not None:
            return Quantity("OBX-5", "", answers=parts)
        if kind in ("CE", "CWE", "CNE") and measure.gcs_part:
            parts = parts[:1]
        elif kind not in ("NM", "SN", "ST", "TX", "FT", ""):
            raise InputError(f"OBX-2: a value of type {kind[:10]} is not a single number")
        if measure.signal == "systolic_bp" and "/" in parts[1:3]:
            parts = ["".join(parts).removeprefix("=")]
        if any(parts[2:]) or (any(parts[1:]) and parts[0] not in ("", "=", "<", "<=", ">", ">=")):
            raise InputError("OBX-5: a range, a ratio or an inequality is not one value")
        units = [self.obx.get(6, component) for component in (1, 2, 4, 5)]
        # Senders seldom escape the caret of 10^9/L.
        if units[0].lstrip("xX×* ") == "10":
            units.insert(0, f"10*{units[1]}")
        return Quantity("OBX-5", "".join(parts), units)

    def _time(self) -> Placed:
        """OBX-14, else that of the enclosing device or channel, else the order's or specimen's."""
        steps = self.obx.get(4).split(".")[:8]
        places = [(self.obx, 14)]
        for depth in range(len(steps) - 1, 0, -1):
            for padding in range(len(steps) - depth + 1):
                if group := self.order.timed.get(".".join(steps[:depth] + ["0"] * padding)):
                    places.append((group, 14))
        places += [(self.order.request, 7)] if self.order.request else []
        places += [(each, 17) for each in self.order.specimens[:2] if each.name == "SPM"]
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
        return self._status == "R" or any(standard_key(c)[0] == "mdc" for c in self._codes)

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
