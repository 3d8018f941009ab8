"""Stores the commonest batch in one round trip, which it shares with other requests.

That batch is a few new readings of one patient who has an open stay. The ledger judges it as if
nothing related were stored, and Postgres takes it only if that is so and its patient is not
locked. Any other batch is left untouched for `pipeline.ingest`, and so costs the rest nothing.
"""

from collections.abc import Sequence
from datetime import datetime
from typing import Any

from sqlalchemy.exc import DBAPIError

from app.access import audit
from app.access.principal import Principal
from app.ingest import results
from app.ingest.checks import refusals
from app.ingest.ledger import Ledger
from app.ingest.news import TAKE_NEWS, needs_queueing, summarise
from app.ingest.records import Observation, Record, Status
from app.ingest.statements import as_json
from app.observability import metrics
from app.services import Services
from app.store.database import UNAVAILABLE
from app.store.gathering import Gatherer
from app.store.loop_connection import LoopConnection
from app.store.times import utc_now

# A statement of its own, so that the next sees all that was committed before the locks were had.
_LOCK = """
    SELECT set_config('wardwatch.locked', coalesce(jsonb_object_agg(id, key), '{}')::text, true)
    FROM unnest(ARRAY(SELECT json_array_elements_text(%(ids)s))) AS wanted, LATERAL (
        SELECT id, key FROM patients WHERE id = wanted AND merged_into IS NULL
        FOR NO KEY UPDATE SKIP LOCKED) AS free
"""
# OFFSET 0 keeps each lookup an index probe, whatever the planner believes of a growing table.
_APPEND = f"""
    WITH news AS (
        SELECT sent.*, stay.*
        FROM unnest(ARRAY(SELECT json_array_elements(%(batches)s))) AS item,
        json_to_record(item) AS sent (
            patient_id text, signals text[], names text[], rows json, entry json, now timestamptz,
            earliest timestamptz, observed timestamptz, vital timestamptz, known timestamptz
        ), LATERAL (
            SELECT id AS stay_id, patient_key AS key, last_received_at AS received_before
            FROM stays
            WHERE patient_key =
                    ((SELECT current_setting('wardwatch.locked')::jsonb) ->> patient_id)::bigint
              AND status = 'open' AND coalesce(starts_at <= earliest, true)
            FOR NO KEY UPDATE SKIP LOCKED
        ) AS stay
        WHERE NOT EXISTS (
            SELECT FROM observations WHERE patient_key = key
            AND time BETWEEN earliest AND observed AND signal = ANY(signals) OFFSET 0
        ) AND NOT EXISTS (
            SELECT FROM unnest(names) AS name, LATERAL (
                SELECT FROM observations WHERE patient_key = key AND identity = name OFFSET 0
            ) AS found OFFSET 0
        )
    ), stored AS (
        INSERT INTO observations (patient_key, {results.FIELDS})
        SELECT key, {results.FIELDS} FROM news, json_populate_recordset(NULL::observations, rows)
    ), entered AS (
        INSERT INTO audit_trail ({audit.COLUMNS})
        SELECT {audit.COLUMNS} FROM news, json_populate_record(NULL::audit_trail, entry)
    )
    UPDATE stays SET {TAKE_NEWS} FROM news
    WHERE id = stay_id AND id = ANY(ARRAY(SELECT stay_id FROM news))
    RETURNING patient_id, id, owed_since, received_before
"""


class Appender:
    def __init__(self, services: Services) -> None:
        self._services = services
        self._connection = LoopConnection(services.settings)
        self._commits = Gatherer(self._commit)

    async def append(
        self, records: Sequence[Record], *, format: str, caller: Principal
    ) -> tuple[str, int] | None:
        """The patient's id and the stay's, if every record was new and is now committed."""
        if (batch := _as_batch(records, utc_now())) is None:
            return None
        patient_id = batch["patient_id"]
        batch["entry"] = audit.row_for(caller, [patient_id], audit.Outcome.DONE)
        if (stay_id := await self._commits.submit(batch)) is None:
            return None
        caller.mark_recorded([patient_id])
        metrics.count_ingest(format, accepted=len(records))
        return patient_id, stay_id

    async def close(self) -> None:
        await self._connection.close()

    async def _commit(self, batches: list[dict[str, Any]]) -> list[int | None]:
        # A patient's second batch would not be compared with the first.
        firsts = {batch["patient_id"]: batch for batch in reversed(batches)}
        try:
            taken = await self._connection.run_together(
                (_LOCK, {"ids": as_json(firsts)}), (_APPEND, {"batches": as_json(firsts.values())})
            )
        except UNAVAILABLE:
            raise
        except DBAPIError:
            # Sent one by one, only the batch at fault will fail.
            taken = []
        self._services.queue.request(
            stay.id
            for stay in taken
            if needs_queueing(stay.owed_since, stay.received_before, firsts[stay.patient_id]["now"])
        )
        stay_ids = {stay.patient_id: stay.id for stay in taken}
        return [stay_ids.pop(batch["patient_id"], None) for batch in batches]


def _as_batch(records: Sequence[Record], now: datetime) -> dict[str, Any] | None:
    """What `_APPEND` takes, if these are sound readings of one patient and none repeats another."""
    readings = [record for record in records if type(record) is Observation]
    patient_ids = {reading.patient_id for reading in readings}
    if len(readings) < len(records) or len(patient_ids) != 1 or refusals(readings, now):
        return None
    ledger = Ledger(0, ())
    if set(ledger.enter(readings, now, ())) != {Status.CREATED}:
        return None
    return summarise(ledger.added, now) | {
        "patient_id": patient_ids.pop(),
        "signals": [reading.signal for reading in readings],
        "names": [*{reading.identity for reading in readings} - {None}],
        "rows": [results.stated_fields(entry) for entry in ledger.added],
    }
