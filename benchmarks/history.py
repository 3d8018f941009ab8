"""Whether latency holds as discharged stays pile up, and while `wardwatch prune` deletes them.

    python -m benchmarks.history [--beds 600] [--stays 4000] [--seconds 25]

The same beds are measured with `--stays` discharged stays, with ten times as many, and while the
oldest tenth is pruned. The history is copies of a few stays that went through the service, each
with twelve hours of hourly readings, its scores, its audit entries, and for one in five an alert.
"""

import os
import subprocess
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta
from functools import partial

import numpy as np
import typer
from sqlalchemy import Column, Connection, DateTime, Table, text

from app.access.keys import create_key
from app.access.principal import Role
from app.endpoints.web.sessions import SESSION_COOKIE, SHIFT, issue
from app.scoring.sweep import sweep
from app.store.database import connect
from app.store.tables.access import audit_trail
from app.store.tables.alerts import alert_history, alerts
from app.store.tables.core import assessments, observations, patients, risks, stays
from app.store.times import rfc3339, utc_now
from benchmarks.hospital import hospital
from benchmarks.live import Bed, Live, hardware
from benchmarks.load import Load, drive
from benchmarks.release import TODAY

_ORIGINALS, _HOURS = 5, 12
# The copies' ages are spread evenly over this.
_DAYS = 300
_REPEATS = 40
# A copy's ids are the original's plus a multiple of this, far above any that the service gives out.
_ID_STEP = 10**7
_IDS = {"key", "patient_key", "stay_id", "alert_id", "id"}
_PAST = "SELECT key FROM patients WHERE id LIKE 'past-_'"
_PAST_STAYS = f"SELECT id FROM stays WHERE patient_key IN ({_PAST})"
_COPIED = {
    patients: f"key IN ({_PAST})",
    stays: f"id IN ({_PAST_STAYS})",
    observations: f"patient_key IN ({_PAST})",
    **dict.fromkeys((assessments, risks, alerts), f"stay_id IN ({_PAST_STAYS})"),
    alert_history: f"alert_id IN (SELECT id FROM alerts WHERE stay_id IN ({_PAST_STAYS}))",
    audit_trail: "patient_ids[1] LIKE 'past-_'",
}

Delays = dict[str, list[float]]


def discharge_originals(live: Live) -> None:
    now = utc_now()
    originals = [Bed(f"past-{number}", number) for number in range(_ORIGINALS)]
    for hours_ago in range(_HOURS - 1, -1, -1):
        for bed in originals:
            chart = bed.measure(now - timedelta(hours=hours_ago, minutes=10))
            if bed is originals[0] and hours_ago < 2:
                chart.append(chart[0] | {"signal": "potassium", "value": 7.5})
            live.post(chart)
        live.wait_until_scored()
    for bed in originals:
        ended = {"discharged_at": rfc3339(utc_now())}
        live.client.put(f"/v1/patients/{bed.patient_id}", json=ended).raise_for_status()
    live.wait_until_scored()


def copy_originals(connection: Connection, copies: range, days_apart: float) -> None:
    # Every reference holds, being a copy's. Checking them would take most of the time.
    connection.execute(text("SET session_replication_role = replica"))
    for table, chosen in _COPIED.items():
        columns = [column for column in table.c if column.computed is None]
        statement = f"""
            WITH original AS MATERIALIZED (SELECT * FROM {table.name} WHERE {chosen})
            INSERT INTO {table.name} ({", ".join(f'"{column.name}"' for column in columns)})
            SELECT {", ".join(_in_copy(table, column) for column in columns)}
            FROM generate_series({copies.start}::bigint, {copies.stop - 1}) AS copy,
                LATERAL (SELECT *, copy * {days_apart} AS days FROM original OFFSET 0) AS original
        """
        connection.execute(text(statement))
    for chore in ("VACUUM ANALYZE", "CHECKPOINT"):
        connection.execute(text(chore))


def _in_copy(table: Table, column: Column) -> str:
    value = f'original."{column.name}"'
    if table is patients and column.name == "id":
        return f"{value} || '-' || copy"
    if column.name == "patient_ids":
        return f"ARRAY[{value}[1] || '-' || copy]"
    if column.name in _IDS:
        return f"{value} + copy * {_ID_STEP}"
    return f"{value} - days * interval '1 day'" if isinstance(column.type, DateTime) else value


def measure(live: Live, beds: list[Bed], seconds: float) -> Delays:
    """The pages and the sweep are timed after the load, one at a time."""
    delays = _delays(drive(live, Load(beds, seconds)))
    live.wait_until_scored()
    with live.services.engine.begin() as connection:
        key = create_key(connection, "benchmark", Role.READ)
    cookie = {
        "Cookie": f"{SESSION_COOKIE}={issue(live.services.engine, 'cookie', key.key_id, SHIFT)}"
    }

    def get(path: str) -> None:
        live.client.get(path, headers=cookie if "/ward" in path else {}).raise_for_status()

    for path in ("/ward", "/v1/patients", "/metrics"):
        delays[f"GET {path}"] = _timed(partial(get, path))
    return delays | {"The sweep": _timed(partial(sweep, live.services))}


def measure_pruning(live: Live, beds: list[Bed]) -> Delays:
    url = live.services.settings.required("database_url")
    load, began = Load(beds, 600), time.monotonic()
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(drive, live, load)
        try:
            command = [*TODAY.command, "prune", "--days", str(_DAYS * 9 // 10)]
            subprocess.run(command, env=os.environ | {"WARDWATCH_DATABASE_URL": url}, check=True)
        finally:
            load.stop()
        print(f"That took {time.monotonic() - began:.0f} s.")
        return _delays(running.result())


def _delays(load: Load) -> Delays:
    print(f"{len(load.delays['POST']):,} posts, and {load.failures} failed requests.")
    return dict(sorted(load.delays.items(), reverse=True))


def _timed(work: Callable[[], object]) -> list[float]:
    """The first, which fills caches, is left out."""
    moments = []
    for _ in range(_REPEATS + 1):
        work()
        moments.append(time.perf_counter())
    return np.diff(moments).tolist()


def _cell(delays: list[float] | None) -> str:
    return " / ".join(f"{1000 * d:.1f}" for d in np.percentile(delays, [50, 99])) if delays else ""


def main(beds: int = 600, stays: int = 4000, seconds: float = 25) -> None:
    print(hardware())
    copies, results = stays // _ORIGINALS, {}
    with hospital(TODAY) as site:
        live = site.live
        discharge_originals(live)
        monitored = site.prepare(beds)
        engine = connect(live.services.settings.required("database_url"), autocommit=True)
        with engine.connect() as connection:
            for batch in (range(1, copies), range(copies, 10 * copies)):
                copy_originals(connection, batch, _DAYS / (10 * copies))
                name = f"{_ORIGINALS * batch.stop:,} stays"
                size = connection.scalar(text("SELECT pg_database_size(current_database())"))
                print(f"{name}: {size / 1e6:,.0f} MB.")
                results[name] = measure(live, monitored, seconds)
        engine.dispose()
        results["while pruning"] = measure_pruning(live, monitored)
    print(f"\n{'Median / p99, ms':22}", *(f"{name:>18}" for name in results))
    for row in next(iter(results.values())):
        print(f"{row:22}", *(f"{_cell(delays.get(row)):>18}" for delays in results.values()))


if __name__ == "__main__":
    typer.run(main)
