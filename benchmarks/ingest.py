"""Batched ingest over HTTP, against a bare COPY of the same rows into the same table.

    python -m benchmarks.ingest [--rows 10000] [--rounds 20]

One client sends one batch at a time, and each is committed. Bodies and COPY data are made
beforehand. The workers are paused, since COPY scores nothing either.
"""

import time
from collections import defaultdict
from datetime import timedelta
from statistics import median
from typing import Any

import orjson
import typer
from sqlalchemy import select

from app.store.database import driver
from app.store.tables.core import patients
from app.store.times import utc_now
from benchmarks.live import VITALS, Bed, Live, hardware, live_service

_BEDS = 100
_COPY = """
    COPY observations (patient_key, time, signal, value, identity, source, version_rank, flags)
    FROM STDIN
"""
Rows = list[dict[str, Any]]


def time_json(live: Live, rows: Rows) -> float:
    body = orjson.dumps({"observations": rows})
    started = time.perf_counter()
    live.post_body(body, len(rows))
    return time.perf_counter() - started


def time_csv(live: Live, rows: Rows) -> float:
    lines = [",".join(rows[0]), *(",".join(map(str, row.values())) for row in rows)]
    body = "\n".join(lines).encode()
    started = time.perf_counter()
    live.post_body(body, len(rows), "text/csv")
    return time.perf_counter() - started


def time_copy(live: Live, rows: Rows) -> float:
    null = r"\N"
    with live.services.engine.connect() as connection:
        keys = {row.id: row.key for row in connection.execute(select(patients))}
        data = "".join(
            f"{keys[row['patient_id']]}\t{row['time']}\t{row['signal']}\t{row['value']}"
            f"\t{row.get('id', null)}\t\t1\t0\n"
            for row in rows
        ).encode()
        started = time.perf_counter()
        with driver(connection).cursor() as cursor, cursor.copy(_COPY) as copy:
            copy.write(data)
        connection.commit()
        return time.perf_counter() - started


def main(rows: int = 10_000, rounds: int = 20) -> None:
    print(hardware())
    beds = [Bed(f"bed-{number}", number) for number in range(_BEDS)]
    minutes = max(rows // (_BEDS * len(VITALS)), 1)
    clock = utc_now().replace(microsecond=0) - timedelta(days=365)

    def next_batch(with_ids: bool) -> Rows:
        nonlocal clock
        times = [clock := clock + timedelta(minutes=1) for _ in range(minutes)]
        batch = [row for bed in beds for at in times for row in bed.measure(at)]
        for row in batch if with_ids else ():
            row["id"] = f"{row['patient_id']}/{row['signal']}/{row['time']}"
        return batch

    # Or the paused processes would be taken for hung ones, and replaced.
    with live_service(WARDWATCH_STALL_SECONDS="3600") as live:
        paused = [process for name, process in live.parts() if name in ("worker", "scheduler")]
        for process in paused:
            process.suspend()
        size = len(first := next_batch(False))
        live.post(first)
        seconds = defaultdict(list)
        ways = {"COPY": time_copy, "JSON": time_json, "CSV": time_csv}
        for _ in range(rounds):
            for with_ids in (False, True):
                for name, send in ways.items():
                    seconds[with_ids, name].append(send(live, next_batch(with_ids)))
        for process in paused:
            process.resume()

    print(f"Batches of {size:,} rows for {_BEDS} patients; the median of {rounds}.")
    for (with_ids, name), taken in seconds.items():
        share = median(seconds[with_ids, "COPY"]) / median(taken)
        label = f"{name}, {'with' if with_ids else 'no'} ids"
        print(f"{label:<15} {size / median(taken):>9,.0f} rows/s  {share:.2f} of COPY")


if __name__ == "__main__":
    typer.run(main)
