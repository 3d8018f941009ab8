"""Whether memory, connections and dead rows level off under steady use.

    python -m benchmarks.soak [--minutes 30] [--beds 1000]

Every bed posts each minute. Each minute too, one bed in 200 gets a new patient, one in 50 a late
result that is then corrected, and each patient just discharged a last result. In the first third,
another model is shadowed, promoted and rolled back. Exits with 1 if anything grows or fails.

A figure levels off if its peak in the last third is at most 10% above its peak in the middle
third, give or take a small allowance for its kind. Tables that keep the record are only shown.
"""

import itertools
import time
from collections import Counter
from collections.abc import Awaitable, Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from datetime import timedelta
from importlib.resources import files
from threading import Event
from typing import Any, cast

import httpx
import numpy as np
import psutil
import typer
from sqlalchemy import text

from app.store.times import rfc3339, utc_now
from benchmarks.hospital import hospital
from benchmarks.live import LABS, Bed, Live, hardware
from benchmarks.load import FRESH, Load, drive
from benchmarks.release import TODAY

_SAMPLE_SECONDS, _COLUMNS = 5, 6
_BEDS_PER_ADMISSION, _BEDS_PER_LATE_RESULT = 200, 50
_TOLERANCE = 1.1
# By the end of a figure's name. Without one, a figure is not expected to level off.
_ALLOWANCES = {"memory, MB": 2, "connections": 3, "dead rows": 1000, "size, MB": 1, "keys": 20}
_REWRITTEN = ("stays", "risks", "checkpoints")
_RECORD = ("observations", "assessments", "audit_trail")
# A table's long values are rows of another, which is vacuumed apart.
_TABLES = text("""
    SELECT relname, pg_total_relation_size(oid) / 1e6,
           pg_stat_get_dead_tuples(oid) + pg_stat_get_dead_tuples(reltoastrelid)
    FROM pg_class WHERE relkind = 'r' AND relnamespace = 'public'::regnamespace ORDER BY relname
""")
_CONNECTIONS = text("SELECT count(*) FROM pg_stat_activity WHERE backend_type = 'client backend'")

Sample = dict[str, float]


class SoakLoad(Load):
    """A late result or a change of model may come during a wait, and rightly leave it stale."""

    asked_again = 0

    async def _await_risk(self, bed: Bed) -> dict:
        reply = await super()._await_risk(bed)
        for _ in range(2):
            if reply["stale"]:
                self.asked_again += 1
                reply = await super()._await_risk(bed)
        return reply

    async def _counting_failure(self, request: Awaitable[None]) -> None:
        try:
            await request
        except Exception as error:
            print(f"Failed: {type(error).__name__} {error}", flush=True)
            self.failures += 1


class Ward:
    """All that happens beside the monitors' posts."""

    def __init__(self, live: Live, beds: list[Bed]) -> None:
        self._live, self._beds = live, beds
        self._random = np.random.default_rng(0)
        self._leaving: list[Bed] = []
        self._admissions = itertools.count()
        self.done: Counter[str] = Counter()

    def turn_over(self) -> None:
        """A patient is discharged a turn after leaving the bed, when no post is under way."""
        if self._leaving:
            left = self._leaving.pop()
            self._put(left, discharged_at=rfc3339(utc_now()))
            self._live.post(left.measure(utc_now() - timedelta(minutes=30), LABS))
            self.done["discharges"] += 1
        number, now = next(self._admissions), utc_now()
        new, bed = Bed(f"admitted-{number}", number), self._any_bed()
        self._put(new, admitted_at=rfc3339(now - timedelta(hours=7)), age=70, sex="female")
        self._live.post(new.history(now, 6, 0))
        self._live.client.get(f"/v1/patients/{new.patient_id}/risk?wait=30").raise_for_status()
        self._leaving.append(Bed(bed.patient_id, number))
        bed.patient_id = new.patient_id
        self.done["admissions"] += 1

    def send_late_result(self) -> None:
        drawn = utc_now() - timedelta(hours=self._random.uniform(0.5, 6))
        panel = self._any_bed().measure(drawn, LABS)
        panel[0]["id"] = f"late-{drawn.timestamp()}"
        self._live.post(panel)
        self._live.post([panel[0] | {"value": panel[0]["value"] + 1}])
        self.done["late results"] += 1

    def model_changes(self) -> Iterator[None]:
        client, bundle = self._live.client, files("model.bundles") / "sepsis.json"
        loaded = client.post("/v1/models", content=bundle.read_bytes()).raise_for_status().json()
        for path in (f"{loaded['id']}/shadow", f"{loaded['id']}/promote", "rollback"):
            client.post(f"/v1/models/{path}").raise_for_status()
            self.done["model changes"] += 1
            yield

    def _any_bed(self) -> Bed:
        return self._beds[self._random.integers(len(self._beds))]

    def _put(self, bed: Bed, **facts: Any) -> None:
        self._live.client.put(f"/v1/patients/{bed.patient_id}", json=facts).raise_for_status()


class Gauges:
    def __init__(self, live: Live, load: Load) -> None:
        self._live, self._load = live, load
        self._began, self._posts_seen = time.monotonic(), 0
        self._first = {process.pid for _, process in live.parts()}
        self._replacements: set[int] = set()
        self.samples: list[tuple[float, Sample]] = []

    @property
    def restarts(self) -> int:
        """One would hide a leak."""
        return len(self._replacements)

    def sample(self) -> None:
        found = self._memory() | self._redis() | self._postgres()
        delays = self._load.delays[FRESH][self._posts_seen :]
        self._posts_seen += len(delays)
        found["slowest fresh risk, s"] = max(delays, default=0)
        self.samples.append((time.monotonic() - self._began, found))

    def _memory(self) -> Sample:
        found: Sample = {}
        for name, process in sorted(self._live.parts(), key=lambda part: part[0]):
            self._replacements |= {process.pid} - self._first
            total = 0
            for member in (process, *process.children()):
                with suppress(psutil.NoSuchProcess):
                    memory = member.memory_info()
                    # Each backend counts the shared buffers that it has touched as its own.
                    total += memory.rss - (memory.shared if name == "postgres" else 0)
            found[f"{name} memory, MB"] = total / 1e6
        return found

    def _redis(self) -> Sample:
        redis = self._live.services.redis
        used = cast(dict, redis.info("memory"))["used_memory"]
        return {"Redis data memory, MB": used / 1e6, "Redis keys": redis.dbsize()}

    def _postgres(self) -> Sample:
        with self._live.services.autocommit.connect() as connection:
            found = {"Postgres connections": connection.execute(_CONNECTIONS).scalar_one()}
            tables = connection.execute(_TABLES).all()
        dead: Counter[str] = Counter()
        for name, _, rows in tables:
            dead[f"{name if name in (*_REWRITTEN, *_RECORD) else 'other'} dead rows"] += rows
        sizes = {name: float(size) for name, size, _ in tables}
        found |= dead
        found |= {f"{name} size, MB": sizes[name] for name in _REWRITTEN}
        return found | {f"{name} record, MB": sizes[name] for name in _RECORD}

    def peaks(self, name: str, seconds: float, parts: int) -> list[float]:
        """NaN for a part of the run that has no sample."""
        return [
            max(
                (s[name] for at, s in self.samples if name in s and at * parts // seconds == part),
                default=np.nan,
            )
            for part in range(parts)
        ]


def levels_off(name: str, middle: float, last: float) -> bool | None:
    allowance = next((each for end, each in _ALLOWANCES.items() if name.endswith(end)), None)
    return None if allowance is None else last <= _TOLERANCE * middle + allowance


def report(gauges: Gauges, seconds: float) -> bool:
    ends = (f"{seconds / 60 * (part + 1) / _COLUMNS:9.3g}" for part in range(_COLUMNS))
    print(f"\n{'Peak, up to minute':28}", *ends)
    verdicts = []
    for name in gauges.samples[0][1]:
        verdicts.append(levels_off(name, *gauges.peaks(name, seconds, 3)[1:]))
        digits = 1 if "," in name else 0
        cells = (f"{peak:9,.{digits}f}" for peak in gauges.peaks(name, seconds, _COLUMNS))
        print(f"{name:28}", *cells, {True: " level", False: " GROWS", None: ""}[verdicts[-1]])
    return False not in verdicts


def _repeat(work: Callable[[], object], seconds: float, over: Event) -> int:
    """Returns how often it failed. One failure must not cost the rest of a long run."""
    failures, due = 0, time.monotonic()
    while not over.wait((due := due + seconds) - time.monotonic()):
        try:
            work()
        except Exception as error:
            detail = error.response.text if isinstance(error, httpx.HTTPStatusError) else ""
            print(f"Failed: {error!r} {detail}", flush=True)
            failures += 1
    return failures


def main(minutes: float = 30, beds: int = 1000) -> None:
    print(hardware(), flush=True)
    seconds, over = 60 * minutes, Event()
    # A further worker, come for the change of model, would be taken for a restart.
    with hospital(TODAY, "--most-workers", "1") as site:
        monitored = site.prepare(beds)
        load, ward = SoakLoad(monitored, seconds), Ward(site.live, monitored)
        gauges, changes = Gauges(site.live, load), ward.model_changes()
        chores: list[tuple[Callable[[], object], float]] = [
            (gauges.sample, _SAMPLE_SECONDS),
            (ward.turn_over, 60 * _BEDS_PER_ADMISSION / beds),
            (ward.send_late_result, 60 * _BEDS_PER_LATE_RESULT / beds),
            (lambda: next(changes, None), seconds / 15),
        ]
        print(f"{beds:,} beds are charted. The {minutes:g} minutes begin.", flush=True)
        with ThreadPoolExecutor(len(chores)) as pool:
            running = [pool.submit(_repeat, work, every, over) for work, every in chores]
            try:
                drive(site.live, load)
            finally:
                over.set()
    failures = load.failures + sum(each.result() for each in running)
    is_level = report(gauges, seconds)
    median, p99 = np.percentile(load.delays[FRESH] or [np.nan], [50, 99])
    print(f"\n{load.posts:,} posts,", ", ".join(f"{n:,} {what}" for what, n in ward.done.items()))
    print(f"{FRESH}: median {median:.2f} s, p99 {p99:.2f} s; {load.asked_again} asked again")
    print(f"{failures} failures, {gauges.restarts} processes restarted")
    raise typer.Exit(0 if is_level and not failures and not gauges.restarts else 1)


if __name__ == "__main__":
    typer.run(main)
