"""A running service with monitored beds in it, and what can be measured of it."""

import time
from collections import defaultdict
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any, NamedTuple

import numpy as np
import psutil
from sqlalchemy import text

from app.scoring.staleness import is_overdue
from app.store.database import connect
from app.store.times import utc_now
from benchmarks.live import VITALS, Bed, Live, live_service
from benchmarks.load import Load, drive
from benchmarks.release import Version

OUTAGE_SECONDS, _RECOVERY_SECONDS = 60, 180
_RECENT_HOURS = 2
_MINUTE, _MINUTES_A_DAY = timedelta(minutes=1), 24 * 60
_BATCH = 20_000
_LONE_POSTS = 300
_TABLE_SIZES = "SELECT relname, pg_total_relation_size(relid) FROM pg_stat_user_tables"


class History(NamedTuple):
    """What a bed begins with. Its last `minutely_hours` are charted each minute."""

    hours: int = 48
    minutely_hours: int = _RECENT_HOURS


@dataclass(frozen=True)
class Trial:
    """`cpu` is in seconds, by part of the service."""

    load: Load
    cpu: dict[str, float]
    audit_bytes: int

    @property
    def cpu_per_post(self) -> float:
        return sum(self.cpu.values()) / self.load.posts


class Hospital:
    def __init__(self, live: Live, history: History) -> None:
        self.live, self._history = live, history
        self._beds: list[Bed] = []
        self._charted_until: dict[Bed, datetime] = {}

    def prepare(self, count: int) -> list[Bed]:
        """That many beds, charted up to this minute and scored, as if they had never paused."""
        new = [Bed(f"bed-{number}", number) for number in range(len(self._beds), count)]
        self._beds += new
        recent = min(_RECENT_HOURS, self._history.minutely_hours)
        beds, since = self._beds[:count], utc_now() - timedelta(hours=recent)
        self._charted_until |= dict.fromkeys(new, since)
        self._post(self._earlier_hours(bed, since, recent) for bed in new)
        self._post(self._missed_minutes(beds))
        self.live.wait_until_scored()
        # What a bulk load leaves for Postgres to do in the background is no part of steady use.
        self._execute("VACUUM ANALYZE")
        self._execute("CHECKPOINT")
        self._post(self._missed_minutes(beds))
        self.live.wait_until_scored()
        return beds

    def trial(self, count: int, seconds: float, *, stop_if_lost: bool = False) -> Trial:
        beds = self.prepare(count)
        cpu, audit = self._cpu_seconds(), self._table_sizes()["audit_trail"]
        load = drive(self.live, Load(beds, seconds, stop_if_lost))
        spent = {name: total - cpu[name] for name, total in self._cpu_seconds().items()}
        self._charted_until |= dict.fromkeys(beds, utc_now())
        self.live.wait_until_scored()
        return Trial(load, spent, self._table_sizes()["audit_trail"] - audit)

    def one_at_a_time(self, count: int) -> tuple[float, float]:
        """Seconds of CPU for a post that shares its work with no other, and its median delay."""
        beds, delays = self.prepare(count)[:_LONE_POSTS], []
        cpu = sum(self._cpu_seconds().values())
        for bed in beds:
            began = time.perf_counter()
            self.live.post(bed.measure(utc_now()))
            self.live.fresh_risk(bed.patient_id)
            delays.append(time.perf_counter() - began)
        self._charted_until |= dict.fromkeys(beds, utc_now())
        return (sum(self._cpu_seconds().values()) - cpu) / len(beds), float(np.median(delays))

    def catch_up(self, count: int) -> float:
        """Seconds from the end of a minute with no worker until no stay is a second behind.

        The load goes on throughout, and the worker's start counts. Infinite if it never caught up.
        """
        beds = self.prepare(count)
        load = Load(beds, OUTAGE_SECONDS + _RECOVERY_SECONDS)
        with ThreadPoolExecutor(1) as pool:
            running = pool.submit(drive, self.live, load)
            self._keep_workers_down()
            began = time.monotonic()
            while self.live.count_stays(is_overdue) and not running.done():
                time.sleep(0.25)
            taken = np.inf if running.done() else time.monotonic() - began
            load.stop()
            running.result()
        self._charted_until |= dict.fromkeys(beds, utc_now())
        self.live.wait_until_scored()
        return taken

    def bed_day(self, trial: Trial) -> dict[str, float]:
        """Bytes on disk with indexes: a day's growth, and a bed's share of all the other tables."""
        sizes = self._table_sizes()
        each = {
            table: sizes.pop(table) / self._execute(f"SELECT count(*) FROM {table}")[0][0]
            for table in ("observations", "assessments")
        }
        del sizes["audit_trail"]
        return {
            "observations": _MINUTES_A_DAY * len(VITALS) * each["observations"],
            "assessments": _MINUTES_A_DAY * each["assessments"],
            "audit": _MINUTES_A_DAY * 2 * trial.audit_bytes / trial.load.requests,
            "all else": sum(sizes.values()) / len(self._beds),
        }

    def resident_megabytes(self) -> dict[str, float]:
        """Of the largest process of each kind."""
        sizes = sorted((p.memory_info().rss / 1e6, name) for name, p in self.live.parts())
        return {name: size for size, name in sizes if name != "postgres"}

    def _earlier_hours(self, bed: Bed, until: datetime, recent: int) -> list[dict[str, Any]]:
        hours, minutely = (each - recent for each in self._history)
        # Stays begin at scattered minutes, so that their periodic refits are scattered too.
        first = bed.measure(until - timedelta(hours=hours + 12 * bed.chance()))
        return first + bed.history(until, hours, minutely)

    def _missed_minutes(self, beds: list[Bed]) -> Iterator[list[dict[str, Any]]]:
        """Minute by minute, so that a bed's rows lie scattered as in real use."""
        while behind := [b for b in beds if self._charted_until[b] + _MINUTE < utc_now()]:
            for bed in behind:
                self._charted_until[bed] += _MINUTE
                yield bed.measure(self._charted_until[bed])

    def _post(self, charts: Iterable[list[dict[str, Any]]]) -> None:
        """The next batch is made while the service stores the last."""
        with ThreadPoolExecutor(1) as pool:
            batch, sending = [], pool.submit(lambda: None)
            for chart in charts:
                batch += chart
                if len(batch) >= _BATCH:
                    sending.result()
                    batch, sending = [], pool.submit(self.live.post, batch)
            sending.result()
        if batch:
            self.live.post(batch)

    def _keep_workers_down(self) -> None:
        """`serve` starts each again, so they are killed as they come."""
        until = time.monotonic() + OUTAGE_SECONDS
        while time.monotonic() < until:
            with suppress(psutil.Error, IndexError):  # One that has just died has no command line.
                for name, process in self.live.parts():
                    if name == "worker":
                        process.kill()
            time.sleep(0.2)

    def _cpu_seconds(self) -> defaultdict[str, float]:
        spent: defaultdict[str, float] = defaultdict(float)
        own = self.live.process.cpu_times()
        # The only children that `serve` has seen end are workers.
        spent["serve"], spent["worker"] = own.user + own.system, sum(own[2:4])
        for name, process in self.live.parts():
            for member in (process, *process.children()):
                with suppress(psutil.NoSuchProcess):
                    spent[name] += sum(member.cpu_times()[:4])
        return spent

    def _table_sizes(self) -> dict[str, int]:
        return dict(self._execute(_TABLE_SIZES))

    def _execute(self, statement: str) -> list[Any]:
        """Free of the service's limit on how long a statement may take."""
        engine = connect(self.live.services.settings.required("database_url"), autocommit=True)
        with engine.connect() as connection:
            result = connection.execute(text(statement))
            rows = list(result) if result.returns_rows else []
        engine.dispose()
        return rows


@contextmanager
def hospital(version: Version, *options: str, history: History | None = None) -> Iterator[Hospital]:
    """A bed that posts is never rescored for its age, so that is off for those that pause here."""
    with live_service(*options, version=version, WARDWATCH_RESCORE_SECONDS="86400") as live:
        yield Hospital(live, history or History())
