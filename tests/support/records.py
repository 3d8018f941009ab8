"""Ingest without HTTP, and read back what the model would be given."""

from datetime import UTC, datetime, timedelta

from app.ingest.pipeline import ingest
from app.store.patients import find_stay
from app.store.readings import load_stay
from app.store.times import utc_now

START = datetime(2025, 3, 1, tzinfo=UTC)


def hour(number):
    return START + timedelta(hours=number)


def send(services, *records, **options):
    return ingest(services, records, format="json", **options)


def stay_of(services, patient_id, at=None):
    with services.autocommit.connect() as connection:
        return find_stay(connection, patient_id, at)


def values_of(services, patient_id, at=None):
    """The values that an assessment at `at` rests on, in order of time."""
    with services.autocommit.connect() as connection:
        stay = load_stay(connection, find_stay(connection, patient_id, at), at or utc_now())
    return stay.readings.value.tolist()
