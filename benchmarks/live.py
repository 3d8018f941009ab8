"""Shared by the service's benchmarks: a `wardwatch serve`, and patients to put in it."""

import os
import platform
import secrets
import subprocess
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import httpx
import numpy as np
import orjson
import psutil
from sqlalchemy import ColumnElement, func, select

from app.runtime.embedded import settings_for
from app.scoring.staleness import is_owed
from app.services import Services
from app.settings import Settings
from app.store.tables.core import stays
from app.store.times import rfc3339
from benchmarks.release import TODAY, Version

# Each signal's usual level, and how far it strays.
VITALS = {
    "heart_rate": (85, 9),
    "systolic_bp": (120, 10),
    "diastolic_bp": (64, 6),
    "mean_bp": (82, 7),
    "respiratory_rate": (18, 2.5),
    "temperature": (37.0, 0.35),
    "spo2": (96.5, 0.8),
}
LABS = {
    "wbc": (10, 1.5),
    "platelets": (210, 25),
    "creatinine": (1.1, 0.15),
    "bun": (20, 3),
    "lactate": (1.7, 0.3),
    "glucose": (130, 15),
    "potassium": (4.1, 0.25),
    "hemoglobin": (10.5, 0.7),
}
_LAB_MINUTES = 12 * 60


@dataclass(frozen=True)
class Live:
    url: str
    headers: dict[str, str]
    client: httpx.Client
    services: Services
    process: psutil.Process

    def post(self, observations: Sequence[dict[str, Any]]) -> None:
        self.post_body(orjson.dumps({"observations": observations}), len(observations))

    def post_body(self, body: bytes, count: int, content_type: str = "application/json") -> None:
        headers = {"Content-Type": content_type}
        report = self.client.post("/v1/observations", content=body, headers=headers)
        if report.raise_for_status().json()["accepted"] != count:
            raise RuntimeError(f"Not all was accepted: {report.text[:300]}")

    def fresh_risk(self, patient_id: str) -> None:
        reply = self.client.get(f"/v1/patients/{patient_id}/risk", params={"wait": 60}).json()
        if reply["stale"] or reply["risk"] is None:
            raise RuntimeError(f"No fresh risk: {reply['reason']}")

    def count_stays(self, condition: ColumnElement[bool]) -> int:
        query = select(func.count()).select_from(stays).where(condition)
        with self.services.autocommit.connect() as connection:
            return connection.execute(query).scalar_one()

    def wait_until_scored(self) -> None:
        while self.count_stays(is_owed):
            time.sleep(0.5)

    def parts(self) -> list[tuple[str, psutil.Process]]:
        """Each child of `serve` by name: api, worker, scheduler, postgres or valkey-server."""
        children = self.process.children()
        return [(c.cmdline()[4] if "python" in c.name() else c.name(), c) for c in children]


@contextmanager
def live_service(*options: str, version: Version = TODAY, **variables: str) -> Iterator[Live]:
    """`wardwatch serve` with its defaults on a scratch folder, so every commit reaches the disk."""
    key = secrets.token_urlsafe()
    environment = {k: v for k, v in os.environ.items() if not k.startswith("WARDWATCH_")}
    environment |= {"WARDWATCH_ADMIN_KEY": key, "WARDWATCH_LOG_LEVEL": "WARNING", **variables}
    headers = {"Authorization": f"Bearer {key}"}
    with TemporaryDirectory() as folder:
        command = [*version.command, "serve", "--port", "0", "--data-dir", folder]
        with subprocess.Popen(
            [*command, *options], cwd=version.folder, env=environment, stdout=subprocess.PIPE
        ) as serve:
            try:
                assert serve.stdout is not None
                url = next(w for w in serve.stdout.readline().decode().split() if "://" in w)
                settings = settings_for(Path(folder), Settings(database_url=None, redis_url=None))
                with (
                    httpx.Client(base_url=url, headers=headers, timeout=300) as client,
                    Services(settings) as services,
                ):
                    yield Live(url, headers, client, services, psutil.Process(serve.pid))
            finally:
                serve.terminate()


class Bed:
    """A simulated patient whose signs drift slowly, with noise on top."""

    def __init__(self, patient_id: str, seed: int) -> None:
        self.patient_id = patient_id
        self._random = np.random.default_rng(seed)
        self._phases = self._random.uniform(0, 2 * np.pi, len(VITALS) + len(LABS))

    def chance(self) -> float:
        return self._random.uniform()

    def measure(self, at: datetime, signals: dict[str, Any] = VITALS) -> list[dict[str, Any]]:
        count, stamp = len(signals), rfc3339(at)
        drift = np.sin(at.timestamp() / 10_000 + self._phases[:count])
        strays = (drift + np.clip(self._random.normal(0, 0.6, count), -2, 2)).tolist()
        shared = {"patient_id": self.patient_id, "time": stamp}
        return [
            shared | {"signal": signal, "value": round(level + spread * stray, 1)}
            for (signal, (level, spread)), stray in zip(signals.items(), strays, strict=True)
        ]

    def history(self, until: datetime, hours: int, minutely_hours: int) -> list[dict[str, Any]]:
        """Vitals each hour, or each minute in the last `minutely_hours`; labs twice a day."""
        chart = []
        for minutes in range(hours * 60, 0, -1):
            if minutes <= minutely_hours * 60 or minutes % 60 == 0:
                chart += self.measure(until - timedelta(minutes=minutes))
            if minutes % _LAB_MINUTES == 0:
                chart += self.measure(until - timedelta(minutes=minutes), LABS)
        return chart


def hardware() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    load = f"load average {os.getloadavg()[0]:.1f} at the start"
    return f"{os.cpu_count()} cores of {next(names, platform.machine())}, {load}"
