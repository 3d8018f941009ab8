"""Steady load that remembers what was acknowledged, to hold against what is stored and scored."""

import itertools
import threading
import time
import uuid
from collections import Counter
from datetime import datetime, timedelta

import httpx
import pytest
from sqlalchemy import select

from app.store.tables.core import observations, patients
from tests.support.charting import ago, post, reading, risk, vitals
from tests.support.waiting import eventually

RECOVERY_SECONDS = 30


class Feed:
    """Six beds post without pause. As real senders do, it repeats only what got no 200.

    Three of the patients are well until `deteriorate` charts their decline.
    """

    def __init__(self, client, pause=0.1):
        self._client, self._pause = client, pause
        self.patients = [f"fed-{uuid.uuid4().hex[:12]}" for _ in range(6)]
        self.declining = self.patients[:3]
        self.acknowledged = []
        self.failures = []
        self._stopping = threading.Event()
        self._backlog = []
        self._sender = threading.Thread(target=self._run, daemon=True)
        self._began = ago(0.1)

    def __enter__(self):
        for patient in self.patients:
            self._client.put(f"/v1/patients/{patient}", json={"age": 60, "sex": "male"})
            until = ago(24.5) if patient in self.declining else ago(0.5)
            history = vitals(patient, 24, until=until)
            post(self._client, history)
            self.acknowledged += history
        self._sender.start()
        self.keep_going()
        return self

    def __exit__(self, *_):
        self._stopping.set()
        self._sender.join(60)

    def deteriorate(self):
        for patient in self.declining:
            self._backlog.append(vitals(patient, 24, until=ago(0.05), declining=True))

    def keep_going(self, posts=8):
        """Wait until the decline is charted and so many more posts have been acknowledged."""
        eventually(lambda: not self._backlog)
        target = len(self.acknowledged) + 2 * posts
        eventually(lambda: len(self.acknowledged) >= target)

    def check(self, services):
        """Nothing is lost or doubled, and the scores and alerts are those of all the data."""
        self.keep_going()
        self.__exit__()
        assert not self._sender.is_alive()
        for response in self.failures:
            assert (response.status_code, "retry-after" in response.headers) == (503, True)
        assert self._rows(services) == Counter(
            (o["patient_id"], o["signal"], datetime.fromisoformat(o["time"]), o["value"])
            for o in self.acknowledged
        )
        eventually(lambda: not any(s["stale"] for s in self.scores()), RECOVERY_SECONDS, 0.3)
        for patient, score in zip(self.patients, self.scores(), strict=True):
            cold = risk(self._client, patient, at=score["as_of"])
            assert score["risk"] == pytest.approx(cold["risk"], rel=0.01)
            alerts = self._client.get("/v1/alerts", params={"patient_id": patient}).json()["alerts"]
            assert len(alerts) == (patient in self.declining), (patient, score["decision"])

    def scores(self):
        """A 503 during recovery is allowed, so each is asked for again."""

        def score(patient):
            response = self._client.get(f"/v1/patients/{patient}/risk")
            return response.status_code != 503 and response.raise_for_status().json()

        return [eventually(lambda p=patient: score(p)) for patient in self.patients]

    def _rows(self, services):
        services.autocommit.dispose()
        query = select(patients.c.id, *observations.c["signal", "time", "value"])
        query = query.join_from(observations, patients).where(patients.c.id.in_(self.patients))
        with services.autocommit.connect() as connection:
            return Counter(map(tuple, connection.execute(query)))

    def _run(self):
        for number, patient in enumerate(itertools.cycle(self.patients)):
            if self._stopping.wait(self._pause):
                return
            if self._backlog:
                self._deliver(self._backlog[0])
                self._backlog.pop(0)
            # Signals that say little of sepsis, so that only `deteriorate` decides who alerts.
            when = self._began + timedelta(milliseconds=10 * number)
            self._deliver([reading(patient, *sent, when) for sent in (("weight", 70), ("gcs", 15))])

    def _deliver(self, batch):
        deadline = time.monotonic() + 240
        while time.monotonic() < deadline:
            try:
                response = self._client.post("/v1/observations", json={"observations": batch})
                if response.status_code == 200:
                    assert not response.json()["rejected"]
                    self.acknowledged += batch
                    return
                self.failures.append(response)
            except httpx.TransportError:
                pass
            time.sleep(0.2)
