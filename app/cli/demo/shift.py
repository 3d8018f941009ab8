"""Runs the simulated ward through the real service: its ingest, its scorer and its alerts."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime, timedelta

from sqlalchemy import select

from app.access.principal import Principal
from app.alerts.records import find_alerts
from app.alerts.responses import respond
from app.cli.demo.patients import Patient, simulated_patients
from app.ingest.pipeline import ingest
from app.ingest.records import Observation, PatientEvent, Record, StayFacts
from app.scoring.scorer import score_stays
from app.services import Services
from app.store.database import UNAVAILABLE
from app.store.tables.alerts import alerts
from app.store.tables.core import stays
from app.store.times import utc_now

WARD = "Simulated ICU"

# The hours before the start at which the ward is scored.
_PAST = (*range(-24, -6), *(half / 2 for half in range(-12, 1)))
_FEED_SECONDS = 2
# This patient's alert is left for the visitor to answer.
_UNANSWERED = "sim-19"


class Shift:
    def __init__(self) -> None:
        self._patients = {patient.id: patient for patient in simulated_patients()}
        self._start = utc_now()
        self._fed_until = -1000.0

    def catch_up(self, services: Services) -> None:
        """Play the last day, so that the ward has its trends, its alerts and their history."""
        for hour in _PAST:
            self._feed(services, hour)
            with services.autocommit.connect() as connection:
                stay_ids = list(connection.scalars(select(stays.c.id)))
            score_stays(services, stay_ids, now=self._at(hour))
            if hour < 0:
                self._attend(services, hour)

    @contextmanager
    def running(self, services: Services) -> Iterator[None]:
        stop = threading.Event()

        def keep_feeding() -> None:
            while not stop.wait(_FEED_SECONDS):
                with suppress(*UNAVAILABLE):
                    self._feed(services, (utc_now() - self._start) / timedelta(hours=1))

        feeder = threading.Thread(target=keep_feeding, name="simulated-ward")
        feeder.start()
        try:
            yield
        finally:
            stop.set()
            feeder.join()

    def _feed(self, services: Services, hour: float) -> None:
        records: list[Record] = []
        for patient in self._patients.values():
            if self._fed_until < patient.admitted_at <= hour:
                records.append(self._admission(patient))
            records += (
                Observation(patient.id, each.signal, each.value, self._at(each.time))
                for each in patient.measurements(self._fed_until, hour)
            )
        if records:
            ingest(services, records, format="demo")
        self._fed_until = hour

    def _admission(self, patient: Patient) -> PatientEvent:
        facts = StayFacts(
            admitted_at=self._at(patient.admitted_at),
            age=patient.age,
            sex=patient.sex,
            ward=WARD,
            bed=str(patient.bed),
            covariates={"hours_before_icu": 4, "medical_icu": True, "surgical_icu": False},
        )
        return PatientEvent("admit", patient.id, facts)

    def _attend(self, services: Services, hour: float) -> None:
        with services.autocommit.connect() as connection:
            active = find_alerts(connection, alerts.c.status.in_(("open", "acknowledged")))
        for alert in active:
            patient = self._patients[alert.patient_id]
            nurse = Principal.internal("Simulated nurse", action="demo")
            now = self._at(hour) + timedelta(minutes=2 + patient.bed % 7)
            if patient.id == _UNANSWERED:
                continue
            if alert.status == "open":
                respond(services, nurse, alert.id, "acknowledge", now=now)
            elif now - alert.opened_at > timedelta(hours=6) and patient.severity(hour) > 0.8:
                respond(services, nurse, alert.id, "confirm", "Cultures taken", now=now)

    def _at(self, hour: float) -> datetime:
        return self._start + timedelta(hours=hour)
