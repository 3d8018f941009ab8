"""What every record must satisfy, whichever format it came in."""

import math
from collections.abc import Iterable, Iterator
from datetime import datetime

from app.ingest.records import (
    UNVERSIONED,
    Merge,
    Observation,
    PatientEvent,
    Record,
    Refusal,
    Retraction,
    StayFacts,
    Version,
)
from app.store.patients import text_problem
from app.store.times import EARLIEST, LATEST, rfc3339
from model.errors import InputError
from model.readings.signals import CATALOGUE
from model.readings.units import to_catalogue
from model.tables.numbers import is_missing_id
from model.tables.times import CLOCK_SKEW

MAX_IDENTITY_LENGTH = 512
MAX_COVARIATES = 100
MAX_COVARIATE_SIZE = 1e12
MAX_AGE = 130

Problems = Iterator[str | None]


def refusals(records: Iterable[Record], now: datetime) -> dict[int, str]:
    """The reason for each record that cannot be stored, by its position."""
    limit = now + CLOCK_SKEW
    sound_names: set[tuple[str, str]] = set()
    reasons = {}
    for position, record in enumerate(records):
        if type(record) is Observation and _is_plainly_sound(record, limit, sound_names):
            continue
        if reason := next(filter(None, _problems(record, limit)), None):
            reasons[position] = reason
        elif type(record) is Observation:
            sound_names.add((record.patient_id, record.source))
    return reasons


def _is_plainly_sound(record: Observation, limit: datetime, names: set[tuple[str, str]]) -> bool:
    """A shortcut for the bulk of a batch. What it does not pass gets the full check."""
    signal = CATALOGUE.get(record.signal)
    return (
        signal is not None
        and signal.storable[0] <= record.value <= signal.high
        and (record.patient_id, record.source) in names
        and record.time.tzinfo is not None
        and EARLIEST < record.time <= limit
        and record.available_at is None
        and record.version is UNVERSIONED
        and (
            (name := record.identity) is None
            or (len(name) <= MAX_IDENTITY_LENGTH and name.isprintable() and name.strip() != "")
        )
    )


def _problems(record: Record, limit: datetime) -> Problems:
    if isinstance(record, Refusal):
        yield record.reason
        return
    if record.patient_id is not None:
        yield id_problem("patient_id", record.patient_id)
    match record:
        case Observation():
            yield _value_problem(record.signal, record.value)
            yield _time_problem("time", record.time, limit)
            yield _time_problem("available_at", record.available_at, limit)
            yield from _result_problems(record.source, record.identity, record.version)
        case Retraction():
            if record.signal is not None and record.signal not in CATALOGUE:
                yield f"signal: {record.signal[:80]!r} is not in the catalogue"
            yield from _result_problems(record.source, record.identity, record.version)
        case PatientEvent():
            yield record.visit and text_problem("visit", record.visit)
            timed = record.kind in ("admit", "discharge")
            yield _time_problem("event time", record.at, limit if timed else LATEST)
            yield _time_problem("message time", record.sent_at, LATEST)
            yield from _fact_problems(record.facts, limit)
        case Merge():
            yield id_problem("merged patient id", record.other_id)


def id_problem(field: str, patient_id: str) -> str | None:
    if patient_id.strip() and is_missing_id(patient_id.removeprefix("Patient/")):
        return f"{field}: {patient_id[:40]!r} is a word for a missing id"
    return text_problem(field, patient_id)


def _value_problem(name: str, value: float) -> str | None:
    signal = CATALOGUE.get(name)
    if signal and signal.storable[0] <= value <= signal.high:
        return None
    try:
        to_catalogue(name, value)
    except InputError as error:
        return str(error)
    return f"value: {value:g} is not in the catalogue's unit for {name}"


def _time_problem(field: str, time: datetime | None, limit: datetime) -> str | None:
    if time is None:
        return None
    if time.tzinfo is None:
        return f"{field}: has no time zone"
    if time >= LATEST:
        return f"{field}: the year {time.year} is in the future"
    if time > limit:
        return f"{field}: {rfc3339(time)} is more than five minutes in the future"
    if time <= EARLIEST:
        return f"{field}: {time.date()} is too long ago to be meant"
    return None


def _identity_problem(identity: str) -> str | None:
    return text_problem("id", identity, MAX_IDENTITY_LENGTH)


def _result_problems(source: str, identity: str | None, version: Version) -> Problems:
    yield source and text_problem("source", source)
    if identity is not None:
        yield _identity_problem(identity)
    yield _time_problem("version time", version.issued, LATEST)
    if version.number is not None and abs(version.number) >= 2**63:
        yield "version: too large a number"


def _fact_problems(facts: StayFacts, limit: datetime) -> Problems:
    admitted_at, discharged_at = facts.get("admitted_at"), facts.get("discharged_at")
    yield _time_problem("admitted_at", admitted_at, limit)
    yield _time_problem("discharged_at", discharged_at, limit)
    if admitted_at and discharged_at and discharged_at < admitted_at:
        yield "discharged_at: earlier than admitted_at"
    if (age := facts.get("age")) is not None and not 0 <= age <= MAX_AGE:
        yield f"age: must be 0 to {MAX_AGE} years"
    for field in ("name", "ward", "bed"):
        if text := facts.get(field):
            yield text_problem(field, str(text))
    covariates = facts.get("covariates", {})
    if len(covariates) > MAX_COVARIATES:
        yield f"covariates: more than {MAX_COVARIATES}"
    for name, value in covariates.items():
        yield text_problem("covariates: a name", name)
        field = f"covariates.{name}"
        if isinstance(value, str):
            yield _milestone_problem(field, value, limit)
        elif abs(value) > MAX_COVARIATE_SIZE or math.isnan(value):
            yield f"{field}: must be a number no larger than {MAX_COVARIATE_SIZE:g}"


def _milestone_problem(field: str, text: str, limit: datetime) -> str | None:
    try:
        return text_problem(field, text) or _time_problem(
            field, datetime.fromisoformat(text), limit
        )
    except ValueError:
        return f"{field}: must be a number, true or false, or a time such as 2026-03-01T10:15:00Z"
