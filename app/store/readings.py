"""Loads stays in the form that the model takes."""

from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection, Row, text

from app.store.times import EARLIEST, LATEST, to_hours
from app.store.wards import HOURS_BETWEEN_VITALS
from model.readings.signals import CODES
from model.readings.stay import Readings, Stay

# Postgres packs each stay's readings into one string of fixed-size records, which NumPy reads in
# place. Building a Python object for every value would cost more than the fit does.
_RECORD = np.dtype([("signal", ">i4"), ("time", ">i8"), ("value", ">f8"), ("available", ">i8")])
_MICROSECONDS_BEFORE_POSTGRES_EPOCH = 946_684_800_000_000
_PACKED = text("""
    SELECT (
        SELECT string_agg(
            int4send(array_position(CAST(:signals AS text[]), signal) - 1)
            || timestamptz_send(time) || float8send(value)
            || timestamptz_send(greatest(time, available_at)), '')
        FROM observations
        WHERE patient_key = span.patient_key
          AND time >= span.since AND time < span.before AND time <= span.at
          AND value IS NOT NULL
          AND (available_at IS NULL OR available_at <= span.at)
          AND (superseded_at IS NULL OR superseded_at > span.at)
    )
    FROM unnest(
        CAST(:patient_keys AS bigint[]), CAST(:since AS timestamptz[]),
        CAST(:before AS timestamptz[]), CAST(:at AS timestamptz[])
    ) WITH ORDINALITY AS span (patient_key, since, before, at, position)
    ORDER BY position
""")
_SIGNALS = "{" + ",".join(CODES) + "}"


class Span(NamedTuple):
    """What was known of a stay by `at`, leaving out what was measured before `since`."""

    stay: Row
    at: datetime
    since: datetime = EARLIEST


def load_stay(connection: Connection, stay: Row, at: datetime) -> Stay:
    return load_stays(connection, [Span(stay, at)])[0]


def load_stays(connection: Connection, spans: Sequence[Span]) -> list[Stay]:
    packed = connection.execute(
        _PACKED,
        {
            "signals": _SIGNALS,
            "patient_keys": [span.stay.patient_key for span in spans],
            "since": [max(span.since, _start(span)) for span in spans],
            "before": [span.stay.ends_at or LATEST for span in spans],
            "at": [span.at for span in spans],
        },
    ).scalars()
    return [_stay(span, _unpack(data or b"")) for span, data in zip(spans, packed, strict=True)]


def _start(span: Span) -> datetime:
    """Before the patient's first stay there is no other to keep apart from."""
    starts_at = span.stay.starts_at
    return starts_at if starts_at and starts_at <= span.at else EARLIEST


def _unpack(data: bytes) -> Readings:
    records = np.frombuffer(data, _RECORD)
    signal, time, value, available = (
        records[name].astype(_RECORD[name].newbyteorder("=")) for name in _RECORD.names or ()
    )
    order = np.lexsort((available, value, signal, time))
    # The same signal, time and value under two identities is one measurement.
    repeats = (np.diff(time[order]) == 0) & (np.diff(signal[order]) == 0)
    kept = np.delete(order, 1 + np.flatnonzero(repeats & (np.diff(value[order]) == 0)))
    hours, known = (
        (microseconds[kept] + _MICROSECONDS_BEFORE_POSTGRES_EPOCH) / 1e6 / 3600
        for microseconds in (time, available)
    )
    late = bool((known > hours).any())
    return Readings(signal[kept].astype(np.int64), hours, value[kept], known if late else None)


def _stay(span: Span, readings: Readings) -> Stay:
    row = span.stay
    covariates, milestones = {}, {}
    for name, value in row.covariates.items():
        if isinstance(value, str):
            milestones[name] = to_hours(datetime.fromisoformat(value))
        else:
            covariates[name] = float(value)
    if row.age is not None:
        covariates["age"] = row.age
    if row.sex in ("female", "male"):
        covariates["male"] = float(row.sex == "male")
    admitted_at = None if row.admitted_at is None else to_hours(row.admitted_at)
    return Stay(readings, admitted_at, covariates, milestones, HOURS_BETWEEN_VITALS[row.profile])
