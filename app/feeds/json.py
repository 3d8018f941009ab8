"""Reads the JSON body of POST /v1/observations."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime, tzinfo
from itertools import islice
from typing import Any

import orjson

from app.feeds.batch import Batch
from app.feeds.items import Excerpt, Item, let_pass
from app.feeds.measurements import sum_gcs_parts
from app.feeds.site import JSON, Site
from app.ingest.records import BOUNDS, Flag, Observation, Record, Refusal
from app.store.times import utc_now
from model.errors import InputError, TooLargeError
from model.readings.measures import Measure, plain_name
from model.readings.origins import judge
from model.readings.terms import Gap, Untaught
from model.tables.columns import UNIT_NAMES, Stray
from model.tables.numbers import is_absent, parse_value
from model.tables.origin_fields import origin_of, origin_part
from model.tables.rows import unknown_signal
from model.tables.stray_units import may_be_unit, stray_unit
from model.tables.text import load_json
from model.tables.times import Placed, parse_time
from model.tables.written import Value, take_apart

MAX_OBSERVATIONS = 100_000

_FIELDS = frozenset({"patient_id", "signal", "value", "unit", "time", "id", "available_at"})
_NUMBERS = (float, int)
_NONE: list[Value] = []


class TooManyObservations(TooLargeError):
    def __init__(self) -> None:
        super().__init__(f"A request may hold {MAX_OBSERVATIONS:,} observations. Send it in parts.")


def parse_body(body: bytes) -> Any:
    try:
        return orjson.loads(body)
    except orjson.JSONDecodeError:
        # Slower, but it takes a byte-order mark or a NaN, and words its errors.
        return load_json(body)


def read_json(body: bytes, zone: tzinfo | None = None, site: Site | None = None) -> Batch:
    """`zone` is that of times without an offset, ahead of the site's."""
    # Parsed objects take many times the memory of their text, so count them first.
    if body.count(b"{") + body.count(b"[") > 4 * MAX_OBSERVATIONS:
        raise TooManyObservations
    document = parse_body(body)
    items = document.get("observations") if isinstance(document, dict) else None
    if not isinstance(items, list):
        raise InputError('The body must be an object such as {"observations": [...]}.')
    if len(items) > MAX_OBSERVATIONS:
        raise TooManyObservations
    site = site or Site()
    return _ItemReader(zone or site.zone(JSON), site).read(items)


def reread(patient_id: str, content: dict[str, Any], site: Site, now: datetime) -> list[Item]:
    return _ItemReader(None, site).read(content["items"]).as_items()


def read_instant(text: str, field: str) -> datetime:
    return _read_time(text, field, None).instant


def _read_time(text: str, field: str, zone: tzinfo | None) -> Placed:
    try:
        instant = datetime.fromisoformat(text)
        # That also reads "2026-03-01+02:00", taking the offset for a time of day.
        if instant.tzinfo and text[10:11] == "T" and text[13:14] == ":":
            return Placed(instant.astimezone(UTC))
    except (ValueError, OverflowError):
        pass
    return parse_time(text, zone, field, utc_now())


class _ItemReader:
    def __init__(self, zone: tzinfo | None, site: Site) -> None:
        self._zone = zone
        self._dialect = site.dialect(JSON)
        self._measure = self._dialect.measure
        self._times: dict[str, Placed] = {}
        # A monitor's values repeat, so most have been converted and checked before.
        self._known: dict[tuple[str, Any, str | None], list[Value]] = {}
        self._records: list[Record] = []
        self._indexes: list[int | None] = []
        self._gcs_parts: list[tuple[int, Item]] = []
        self._held: defaultdict[str, list[dict[str, Any]]] = defaultdict(list)
        self._gaps = Counter[Gap]()
        self._notices: list[str] = []

    def read(self, items: list[Any]) -> Batch:
        records, indexes, add = self._records, self._indexes, self._add
        for index, item in enumerate(items):
            try:
                add(index, item)
            except InputError as error:
                records.append(Refusal(str(error), isinstance(error, Untaught)))
                indexes.append(index)
                if isinstance(error, Untaught):
                    self._hold(item, error.gap)
        sum_gcs_parts([part for _, part in self._gcs_parts])
        for index, part in self._gcs_parts:
            records += part.records
            indexes += [index] * len(part.records)
        excerpts = [Excerpt(p, "", {"items": held}, len(held)) for p, held in self._held.items()]
        return Batch(indexes, records, excerpts, self._gaps, self._notices)

    def _add(self, index: int, item: Any) -> None:
        if type(item) is not dict:
            raise InputError("item: must be an object with patient_id, signal, value and time")
        get = item.get
        patient_id, signal, value, unit = (
            get("patient_id"),
            get("signal"),
            get("value"),
            get("unit"),
        )
        if type(patient_id) is not str:
            patient_id = _name(patient_id, "patient_id")
        if type(signal) is not str:
            raise InputError(_expected("signal", signal, "a name such as heart_rate"))
        if unit is not None and type(unit) is not str:
            raise InputError(_expected("unit", unit, "text such as mg/dL"))
        if type(value) not in _NUMBERS or not item.keys() <= _FIELDS:
            values = self._values(item, signal, value, unit or "")
        elif (values := self._known.get(measured := (signal, value, unit), _NONE)) is _NONE:
            values = self._known[measured] = self._values(item, signal, value, unit or "")
        time, repeated = self._time(get("time"), "time")
        if (available_at := get("available_at")) is not None:
            available_at = self._time(available_at, "available_at").instant
        if (identity := get("id")) is not None:
            identity = identity if type(identity) is str else _name(identity, "id")
            identity = None if len(identity) < 5 and is_absent(identity) else identity
        for measure, number, bound in values:
            observation = Observation(
                patient_id, measure.signal, number, time, available_at, identity
            )
            if bound or repeated:
                observation.flags = BOUNDS[bound] | (Flag.TIME_AMBIGUOUS if repeated else 0)
            if measure.gcs_part:
                self._gcs_parts.append((index, Item("", gcs_parts={measure.gcs_part: observation})))
            else:
                self._records.append(observation)
                self._indexes.append(index)

    def _values(self, item: dict[str, Any], signal: str, value: Any, unit: str) -> list[Value]:
        if (measure := self._measure(signal)) is None:
            raise unknown_signal(signal)
        arterial = False
        if others := [pair for name in item.keys() - _FIELDS for pair in _texts(name, item[name])]:
            origin = origin_of((part, text) for name, text in others if (part := origin_part(name)))
            arterial, doubt = judge(measure.signal, origin, self._dialect)
            self._notices += [let_pass(doubt)] if doubt else []
        if type(value) is not float and (answer := measure.answer(str(value))) is not None:
            return [(measure, answer, None)]
        if others and not unit:
            self._refuse_misnamed_unit(measure, others)
        if type(value) is not str and not measure.pair:
            unit = self._dialect.unit(unit) or measure.unit or ""
            return [(measure, measure.convert(_number(value), unit, arterial=arterial), None)]
        written = take_apart(measure, str(value), unit, self._dialect)

        def read(part: Measure, text: str) -> tuple[float, str | None]:
            number, bound = parse_value(text)
            return part.convert(number, written.unit, arterial=arterial), bound

        return written.values(read)

    def _refuse_misnamed_unit(self, measure: Measure, others: list[tuple[str, str]]) -> None:
        """Other extra fields are ignored, but ignoring a unit would store a wrong value."""
        for name, text in others:
            if text and plain_name(name) in UNIT_NAMES:
                raise InputError(f"unit: the field is named 'unit', not {name!r}")
        strays = [(Stray(0, n), text) for n, text in others if may_be_unit(n, text, self._dialect)]
        stray_unit(measure, strays, self._dialect)

    def _hold(self, item: dict[str, Any], gap: Gap) -> None:
        """With its times spelled out, since the request's zone is not kept."""
        self._gaps[gap] += 1
        with suppress(InputError):
            stated = ["time", *(["available_at"] if item.get("available_at") is not None else [])]
            times = {name: self._time(item.get(name), name).instant.isoformat() for name in stated}
            self._held[str(item["patient_id"])].append(item | times)

    def _time(self, text: Any, field: str) -> Placed:
        if type(text) is not str:
            raise InputError(_expected(field, text, "text such as 2026-03-01T10:15:00Z"))
        if (placed := self._times.get(text)) is None:
            placed = self._times[text] = _read_time(text, field, self._zone)
        return placed


def _expected(field: str, given: Any, wanted: str) -> str:
    return f"{field}: missing" if given is None else f"{field}: must be {wanted}"


def _name(given: Any, field: str) -> str:
    if type(given) not in (str, int):
        raise InputError(_expected(field, given, "text"))
    return str(given)


def _number(given: Any) -> float:
    if type(given) not in _NUMBERS:
        raise InputError(_expected("value", given, "a number"))
    try:
        return float(given)
    except OverflowError:
        raise InputError("value: not a finite number") from None


def _texts(name: str, given: Any, depth: int = 3) -> Iterator[tuple[str, str]]:
    """The texts within a field, each after the field's name."""
    if type(given) is str or (type(given) is int and origin_part(name) in ("sites", "specimens")):
        yield name, str(given)[:200].strip()
    elif depth and type(given) in (dict, list):
        for inner in islice(given.values() if type(given) is dict else given, 20):
            yield from _texts(name, inner, depth - 1)
