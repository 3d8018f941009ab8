"""Reads the JSON body of POST /v1/observations."""

from datetime import UTC, datetime, tzinfo
from typing import Any

import orjson

from app.ingest.records import BOUNDS, Flag, Observation, Record, Refusal
from app.store.times import utc_now
from model.errors import InputError
from model.readings.measures import MEASURES, Measure, plain_name
from model.readings.signals import CATALOGUE
from model.tables.columns import UNIT_NAMES
from model.tables.numbers import parse_value
from model.tables.text import load_json
from model.tables.times import Placed, parse_time

MAX_OBSERVATIONS = 100_000

_FIELDS = frozenset({"patient_id", "signal", "value", "unit", "time", "id", "available_at"})


class TooManyObservations(InputError):
    def __init__(self) -> None:
        super().__init__(f"A request may hold {MAX_OBSERVATIONS:,} observations. Send it in parts.")


def parse_body(body: bytes) -> Any:
    try:
        return orjson.loads(body)
    except orjson.JSONDecodeError:
        # Slower, but it takes a byte-order mark or a NaN, and words its errors.
        return load_json(body)


def read_json(body: bytes, zone: tzinfo | None = None) -> list[Record]:
    """One record for each item. `zone` is that of times without an offset."""
    # Parsed objects take many times the memory of their text, so count them first.
    if body.count(b"{") + body.count(b"[") > 4 * MAX_OBSERVATIONS:
        raise TooManyObservations
    document = parse_body(body)
    items = document.get("observations") if isinstance(document, dict) else None
    if not isinstance(items, list):
        raise InputError('The body must be an object such as {"observations": [...]}.')
    if len(items) > MAX_OBSERVATIONS:
        raise TooManyObservations
    reader = _ItemReader(zone)
    return [reader.read(item) for item in items]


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
    def __init__(self, zone: tzinfo | None) -> None:
        self._zone = zone
        self._times: dict[str, Placed] = {}
        # A monitor's values repeat, so most have been converted and checked before.
        self._values: dict[tuple[str, float, str | None], float] = {}

    def read(self, item: Any) -> Record:
        if type(item) is not dict:
            return Refusal("item: must be an object with patient_id, signal, value and time")
        try:
            return self._observation(item)
        except InputError as error:
            return Refusal(str(error))

    def _observation(self, item: dict[str, Any]) -> Observation:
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
        if unit is None or unit == "":
            if not item.keys() <= _FIELDS:
                _refuse_misnamed_unit(item)
        elif type(unit) is not str:
            raise InputError(_expected("unit", unit, "text such as mg/dL"))
        flags = 0
        if type(value) is not float:
            if signal in CATALOGUE and (answer := MEASURES[signal].answer(str(value))) is not None:
                value, unit = answer, CATALOGUE[signal].unit
            else:
                value, flags = _number(value)
        if (converted := self._values.get(measured := (signal, value, unit))) is None:
            measure = Measure(signal)
            converted = self._values[measured] = measure.convert(value, unit)
        time, repeated = self._time(get("time"), "time")
        observation = Observation(patient_id, signal, converted, time)
        observation.flags = flags | Flag.TIME_AMBIGUOUS if repeated else flags
        if (available_at := get("available_at")) is not None:
            observation.available_at = self._time(available_at, "available_at").instant
        if (identity := get("id")) is not None and identity != "":
            observation.identity = identity if type(identity) is str else _name(identity, "id")
        return observation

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


def _number(given: Any) -> tuple[float, int]:
    if type(given) is str:
        value, comparator = parse_value(given)
        return value, BOUNDS[comparator]
    if type(given) is not int:
        raise InputError(_expected("value", given, "a number"))
    try:
        return float(given), 0
    except OverflowError:
        raise InputError("value: not a finite number") from None


def _refuse_misnamed_unit(item: dict[str, Any]) -> None:
    """Other extra fields are ignored, but ignoring a unit would store a wrong value."""
    for field in item.keys() - _FIELDS:
        if item[field] and plain_name(field) in UNIT_NAMES:
            raise InputError(f"unit: the field is named 'unit', not {field!r}")
